"""Tabulates how far the chains of study.toml agree, once reports/run.py has run it."""

import json
from pathlib import Path

import pandas as pd

from amtzoo.files import write_text
from amtzoo.harness.study.results import Table
from amtzoo.inference.diagnose.diagnostics import CRITERIA, HEADLINE
from amtzoo.views.text_tables import as_markdown

STUDY = Path("out/reports/convergence/study")
MOST_R_HAT = 1.05


def table_of(system: str, cells: pd.DataFrame) -> Table:
    rows, mixed, agreed = [], 0, 0
    for cell in cells.itertuples():
        found = json.loads((STUDY / cell.folder / "diagnostics.json").read_bytes())
        r_hats = [found["variables"][name]["r_hat"] for name in HEADLINE]
        ess = min(found["variables"][name]["ess_bulk"] for name in HEADLINE)
        apart = found["arrays"]["roll"]["disagree_share"]
        mixed += max(r_hats) < MOST_R_HAT
        agreed += apart < CRITERIA.disagreement
        figures = [*(f"{x:.3f}" for x in r_hats), f"{ess:.0f}", f"{apart:.1%}"]
        rows.append([cell.piece, *figures, f"{cell.cpu_seconds:.0f}", found["verdict"]])
    r_hat_of = [f"R-hat, {name}" for name in HEADLINE]
    return Table(
        system,
        f"Both R-hats are under {MOST_R_HAT} on {mixed} of {len(rows)} clips. Chains disagree on "
        f"under {CRITERIA.disagreement:.0%} of the roll's live cells on {agreed}.",
        [["clip", *r_hat_of, "lesser ESS", "disagree", "CPU s", "verdict"], *rows],
    )


if __name__ == "__main__":
    systems = pd.read_csv(STUDY / "results.csv").groupby("system", sort=False)
    tables = [table_of(system, cells) for system, cells in systems]
    write_text(Path(__file__).with_name("chains.md"), as_markdown("Convergence", "", tables))
