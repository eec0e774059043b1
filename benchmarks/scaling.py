"""Cost against length, bins, chains and draws."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import figure, repeated, transcribe

import amtzoo
from amtzoo.harness.study.results import Table
from amtzoo.music.audio import write_audio
from amtzoo.music.synth import synthesise
from amtzoo.music.types import Note

BASE = {"seconds": 30, "--chains": 2, "--tune": 0, "--draws": 50}
CHANGES = {
    "chord-nmf": {
        "5 min": {"seconds": 300},
        "900 bins": {"bins": 900, "bins_per_semitone": 9, "cycles": 80},
        "8 chains": {"--chains": 8},
        "500 draws": {"--draws": 500},
    },
    "note-hsmm": {
        "5 min": {"seconds": 300},
    },
}


def tables() -> Iterator[Table]:
    rows = []
    for model, changes in CHANGES.items():
        measure(model, {"seconds": 2, "--draws": 1})  # fills the compile cache
        runs = {name: measure(model, change) for name, change in {"none": {}, **changes}.items()}
        for name, run in runs.items():
            ratio = run["sampling wall"] / runs["none"]["sampling wall"]
            seconds = map(figure, (run["sampling wall"], ratio, run["wall"], run["cpu"]))
            rows.append([model, name, *seconds, f"{run['GB']:.2f}"])
    yield Table(
        "Length, bins, chains and draws",
        "Whole commands. Each row changes one thing in a run of 30 s, with two chains of 50 draws "
        "on one core. Memory is that of the largest process. In a recording of ten minutes, "
        f"`chord-nmf` puts the last note {1000 * last_note_error():+.0f} ms from its true onset.",
        [["model", "change", "sampling, s", "ratio", "wall s", "CPU s", "peak GB"], *rows],
    )


def measure(model: str, change: dict[str, int]) -> dict[str, float]:
    options, words = BASE | change, []
    with tempfile.TemporaryDirectory() as folder:
        write_audio(audio := Path(folder, "input.wav"), repeated(options.pop("seconds")))
        for name, value in options.items():
            words += [name, value] if name.startswith("--") else ["--set", f"{name}={value}"]
        return transcribe(audio, "--model", model, "--cores", 1, *words)


def last_note_error() -> float:
    """How many seconds late the last note of ten minutes is found."""
    music, last = repeated(597.0), Note(598.507, 599.5, 76, 90)
    end = synthesise([last], music.rate, duration=3.0, start=597.0)
    gain = np.abs(music.samples).max() / np.abs(end.samples).max() / 2
    source = np.append(music.samples, gain * end.samples), music.rate
    fit = amtzoo.fit(source, "chord-nmf", chains=1, tune=10, draws=10, progress=False)
    return next(note for note in reversed(fit.notes) if note.pitch == last.pitch).onset - last.onset
