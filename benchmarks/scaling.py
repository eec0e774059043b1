"""Cost against length, bins, chains and draws."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from common import figure, repeated, transcribe

from amtzoo.harness.study.results import Table
from amtzoo.music.audio import write_audio

BASE = {"seconds": 30, "--chains": 2, "--tune": 0, "--draws": 25}
CHANGES = {
    "none": {},
    "5 min": {"seconds": 300},
    "900 bins": {"bins": 900, "bins_per_semitone": 9, "cycles": 80},
    "8 chains": {"--chains": 8},
    "250 draws": {"--draws": 250},
}


def tables() -> Iterator[Table]:
    runs, rows = {name: measure(change) for name, change in CHANGES.items()}, []
    for name, run in runs.items():
        seconds = run["compiled"], run["compiled"] / runs["none"]["compiled"], run["cpu"]
        rows.append([name, *map(figure, seconds), f"{run['GB']:.2f}"])
    yield Table(
        "Length, bins, chains and draws",
        "Whole commands of `chord-nmf`. Each row changes one thing in a run of 30 s and 300 bins, "
        "with two chains of 25 draws on one core.",
        [["change", "sweeps, CPU s", "ratio", "command, CPU s", "peak GB"], *rows],
    )


def measure(change: dict[str, int]) -> dict[str, float]:
    options, words = BASE | change, []
    with tempfile.TemporaryDirectory() as folder:
        write_audio(audio := Path(folder, "input.wav"), repeated(options.pop("seconds")))
        for name, value in options.items():
            words += [name, value] if name.startswith("--") else ["--set", f"{name}={value}"]
        return transcribe(audio, "--model", "chord-nmf", "--cores", 1, *words)
