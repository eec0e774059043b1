"""The notes of the score that a recording plays, with the onsets that alignment gives them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from amtzoo.models.parts.piano_dictionary import KEYS
from amtzoo.models.performance_nmf.alignment import Events, Match, agreement, align, local_pace
from amtzoo.models.performance_nmf.spectra import Spectrogram, piano_spectra
from amtzoo.music.types import Note


@dataclass(frozen=True, eq=False)
class Passage:
    """One entry a note. Onsets and durations are seconds of the input; the score's, quarters."""

    pitches: np.ndarray
    onsets: np.ndarray
    durations: np.ndarray
    score_onsets: np.ndarray
    score_durations: np.ndarray
    match: float  # `alignment.agreement`


def find_passage(spectrogram: Spectrogram, score: Sequence[Note]) -> Passage:
    """The passage that fits best, whether it fits well or not."""
    # Two voices in unison strike the key once, and the longer holds it.
    strikes = {(round(n.onset, 3), n.pitch): n for n in sorted(score, key=lambda n: n.offset)}
    rows = [(n.onset, n.offset, n.pitch, n.score_onset, n.score_duration) for n in strikes.values()]
    onsets, offsets, pitches, quarters, values = np.array(sorted(rows), float).T
    pitches = pitches.astype(int)
    events = Events.of(onsets, offsets, pitches - KEYS[0], len(KEYS))
    spectra = piano_spectra(spectrogram.bank)
    match = Match.of(spectrogram.filled(), spectra, events, spectrogram.hop)
    path = align(match, events.times)
    found, times = path.events, path.times

    inside = (events.of_note >= found[0]) & (events.of_note <= found[-1])
    written = events.times[found]
    beyond = np.maximum(offsets - written[-1], 0) * local_pace(written, times)[-1]
    starts = times[events.of_note[inside] - found[0]]
    ends = (np.interp(offsets, written, times) + beyond)[inside]
    return Passage(
        pitches[inside],
        spectrogram.start + starts,
        np.maximum(ends - starts, 0.0),
        quarters[inside],
        values[inside],
        agreement(match, path, events.times),
    )
