"""Writes the inputs of this folder's studies: Basic Pitch's notes as parts, and the mixes."""

import os
from pathlib import Path

import numpy as np
from mixes import write_mixes

from amtzoo.datasets import load_dataset
from amtzoo.models.guitar_fhsmm.annotations import note_path
from amtzoo.models.guitar_fhsmm.decode import segments
from amtzoo.models.guitar_fhsmm.grid import Grid
from amtzoo.models.guitar_fhsmm.parts import PITCHES, SILENT
from amtzoo.music.midi import read_midi, write_midi
from amtzoo.music.types import Note

DATA, OUT = Path(os.environ["AMTZOO_DATA"]), Path("out/reports/guitar")


def outer_lines(notes: tuple[Note, ...], grid: Grid) -> list[Note]:
    """At each tatum the top note as the lead, and the bottom one as the bass."""
    lines = []
    for part, pitches in PITCHES.items():
        states, begins = note_path(notes, part, grid)
        for state, first, end in segments(np.column_stack([states, ~begins]), SILENT[part]):
            lines.append(Note(grid.edges[first], grid.edges[end], int(pitches[state]), part=part))
    return lines


if __name__ == "__main__":
    (OUT / "basic_pitch").mkdir(parents=True, exist_ok=True)
    for name in ("guitarset_duets", "rwc_rendered"):
        for piece in load_dataset("folder", DATA / "band" / name):
            truth, file = piece.reference(), f"{piece.id}.mid"
            notes = read_midi(DATA / "peers" / "basic_pitch" / file)
            write_midi(
                OUT / "basic_pitch" / file, outer_lines(notes, Grid.of(truth.beats, *truth.span))
            )
    write_mixes(DATA / "band", OUT / "mixes")
