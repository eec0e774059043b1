"""The files of `amtzoo check --out`."""

import json
from pathlib import Path

from amtzoo.files import atomic, write_text
from amtzoo.folders import Owners, writing
from amtzoo.harness.check import Check
from amtzoo.views.diagnostic_plots import plot_check

SUMMARY = "check.json"


def write_check(check: Check, folder: Path) -> None:
    def unrecorded() -> Owners:
        summary, names = folder / SUMMARY, [SUMMARY, *(f"{test}.png" for test in check.outcomes)]
        was_checked = summary.is_file() and b'"false_alarm_rate"' in summary.read_bytes()
        return dict.fromkeys(names, "unknown") if was_checked else {}

    with writing(folder, "check", unrecorded=unrecorded) as staged:
        for test in check.outcomes:
            with atomic(staged / f"{test}.png") as scratch:
                plot_check(check, test).savefig(scratch, dpi=120)
        write_text(staged / SUMMARY, json.dumps(check.as_dict(), indent=2) + "\n")
