"""Pools the note probabilities of a study's fits, for each data set and system."""

import json
from pathlib import Path

import pandas as pd

from amtzoo.harness.study.results import Table

CAPTION = (
    "ECE is the expected calibration error of all rows of notes.csv, pooled over a set's clips in "
    "ten equal bins, and Brier their mean squared error. The other shares are of those rows. "
    "Sampling is the CPU time of all chains, for the mean and the slowest clip."
)


def calibration_table(cells: pd.DataFrame, out: Path) -> Table:
    """From a study's table of cells, and its folder."""
    header = ["data", "system", "rows", "mean probability", "share right", "ECE", "Brier"]
    rows = [[*header, "clips with a warning", "sampling, s"]]
    for (data, system), group in cells[cells["model"].notna()].groupby(
        ["data", "system"], sort=False
    ):
        fits = [json.loads((out / x / "diagnostics.json").read_bytes()) for x in group["folder"]]
        notes = pd.DataFrame([fit["calibration"]["notes"] for fit in fits])
        bins = pd.DataFrame([row for curve in notes["curve"] for row in curve])
        weight = bins["count"] / bins["count"].sum()
        gaps = (weight * (bins["stated"] - bins["right"])).groupby(
            (10 * bins["stated"]).clip(0, 9) // 1
        )
        figures = weight @ bins["stated"], weight @ bins["right"], gaps.sum().abs().sum()
        brier = notes["brier"] @ notes["count"] / notes["count"].sum()
        seconds = pd.Series([fit["sampling_seconds"] for fit in fits])
        rows.append(
            [
                *(data, system, str(notes["count"].sum())),
                *(f"{figure:.3f}" for figure in (*figures, brier)),
                str(sum(bool(fit["warnings"]) for fit in fits)),
                f"{seconds.mean():.1f}, {seconds.max():.1f}",
            ]
        )
    return Table("Calibration", CAPTION, rows)
