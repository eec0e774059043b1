"""Runs study files of this folder, and puts each one's tables beside it.

AMTZOO_DATA=/path/to/data python reports/run.py reports/piano/study.toml --workers 2
"""

import argparse
from pathlib import Path

from calibration import calibration_table

import amtzoo
from amtzoo.files import write_text
from amtzoo.memory import keep_freed_memory
from amtzoo.views.text_tables import as_markdown

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Run studies, and keep their tables.")
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--calibration", action="store_true", help="also tabulate that")
    arguments = parser.parse_args()
    keep_freed_memory()  # as the command line does
    for file in arguments.files:
        out = Path("out", "reports", file.parent.name, file.stem)
        table = amtzoo.study(file, out, workers=arguments.workers)
        prefix = "" if file.stem == "study" else f"{file.stem}-"
        write_text(file.with_name(f"{prefix}tables.md"), (out / "tables.md").read_text("utf-8"))
        cells = table.drop(columns="folder").dropna(axis=1, how="all")
        write_text(
            file.with_name(f"{prefix}results.csv"), cells.to_csv(index=False, float_format="%.4g")
        )
        if arguments.calibration:
            text = as_markdown(
                "Do the probabilities come true?", "", [calibration_table(table, out)]
            )
            write_text(file.with_name(f"{prefix}calibration.md"), text)
