"""Reading notes and chords as the states of the chains, for training and for `--init`."""

from collections.abc import Sequence

import numpy as np

from amtzoo.models.guitar_fhsmm.grid import Grid
from amtzoo.models.guitar_fhsmm.parts import PITCHES, SILENT
from amtzoo.music.chords import triad_indices
from amtzoo.music.types import Chord, Note, Transcription

STRUM_SECONDS = 0.06  # the notes of one strum begin within this of its first


def chord_states(chords: Sequence[Chord], grid: Grid) -> np.ndarray:
    """The chord at each tatum's centre; -1 where it is unknown, or neither major nor minor."""
    centres = grid.centres
    states = triad_indices(chords, centres)
    for chord in chords:
        if chord.label == "N":
            states[(chord.start <= centres) & (centres < chord.end)] = SILENT["rhythm"]
    return states


def note_path(notes: Sequence[Note], part: str, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Each tatum's state, and whether a note begins there.

    Of notes that sound together, the lead takes the highest in its range and the bass the lowest.
    """
    pitches, centres = PITCHES[part], grid.centres
    states, source = np.full(len(centres), SILENT[part]), np.full(len(centres), -1)
    playable = [note for note in notes if pitches[0] <= note.pitch <= pitches[-1]]
    for i, note in enumerate(sorted(playable, key=lambda n: n.pitch, reverse=part == "bass")):
        sounds = slice(*centres.searchsorted((note.onset, note.offset)))
        states[sounds], source[sounds] = note.pitch - pitches[0], i
    return states, np.diff(source, prepend=-2) != 0


def given_states(given: Transcription, grid: Grid) -> dict[str, np.ndarray]:
    """The states of each part that a transcription has. Unnamed notes serve lead and bass."""
    states = {"rhythm": chord_states(given.chords or (), grid)}
    are_named = any(note.part.lower() in SILENT for note in given.kept)
    for part in PITCHES:
        notes = [note for note in given.kept if not are_named or note.part.lower() == part]
        states[part] = note_path(notes, part, grid)[0]
    return {part: x for part, x in states.items() if np.any((x >= 0) & (x < SILENT[part]))}


def strum_times(notes: Sequence[Note]) -> np.ndarray:
    """The time at which each strum of a rhythm part begins."""
    times: list[float] = []
    for onset in sorted(note.onset for note in notes):
        if not times or onset - times[-1] > STRUM_SECONDS:
            times.append(onset)
    return np.array(times)
