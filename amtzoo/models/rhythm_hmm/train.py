"""Training the rhythm vocabulary and the accents from scores."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from amtzoo.errors import InputError
from amtzoo.models.protocol import Example
from amtzoo.models.rhythm_hmm import accents, vocabulary
from amtzoo.models.rhythm_hmm.vocabulary import BARS, PIECE_ONSETS, TICKS
from amtzoo.music.types import Beat, Score
from amtzoo.trained import Tables

TABLES = "rhythm vocabulary"
SAME_CHORD = 0.002  # s
ACCENT_CHORDS = 1000  # taken from one piece, at most


def train(examples: Sequence[Example]) -> Tables:
    rng, passages, rows, levels, used = np.random.default_rng(0), [], [], [], []
    for example in examples:
        score = example.reference.score
        meter = vocabulary.meter_index(score.meter[0]) if score else None
        if score is None or meter is None:
            continue
        onsets = np.array([note.onset for note in score.notes])
        chords = accents.cluster(onsets, SAME_CHORD)
        firsts = np.flatnonzero(np.diff(chords, prepend=-1))
        ticks = _ticks(score, example.reference.beats, meter)[firsts]
        whole = np.round(np.nan_to_num(ticks)).astype(int)
        written = (np.abs(ticks - whole) < 0.2) & vocabulary.on_grid(meter, whole)
        if written.sum() < 2:
            continue
        weight = min(PIECE_ONSETS / written.sum(), 1.0)
        passages += [(meter, part, weight) for part in _unbroken(whole, written, BARS[meter])]
        # A player holds a note for more or less than its written length.
        touch = rng.lognormal(-0.25, 0.35, len(onsets)) * rng.uniform(0.7, 1.2)
        played = [
            replace(note, offset=note.onset + share * (note.offset - note.onset))
            for note, share in zip(score.notes, touch, strict=True)
        ]
        some = rng.permutation(np.flatnonzero(written))[:ACCENT_CHORDS]
        rows.append(accents.features(played, chords)[some])
        levels.append(vocabulary.level(meter, whole[some]))
        used.append(example.id)
    if not used:
        raise InputError(
            "rhythm-hmm trains on scores of two to four beats a bar; give a folder of "
            "<id>.score.mid files"
        )
    network = accents.learn(np.vstack(rows), np.concatenate(levels))
    network = {name: x.astype(np.float32) for name, x in network.items()}
    return Tables(TABLES, {**vars(vocabulary.learn(passages)), **network}, tuple(used))


def _ticks(score: Score, beats: Sequence[Beat] | None, meter: int) -> np.ndarray:
    """Each note's ticks from a downbeat; NaN outside the whole bars of this meter."""
    bar = BARS[meter]
    if not beats:
        numerator, denominator = score.meter
        quarters = np.array([(note.score_onset, note.score_duration) for note in score.notes])
        ticks = quarters[:, 0] * bar * denominator / (4 * numerator)
        # MIDI does not mark an upbeat: the bar lines go where most sound begins.
        begun: Counter[int] = Counter()
        for tick, length in zip(ticks, quarters[:, 1], strict=True):
            begun[round(tick) % bar] += length
        upbeat = max(begun, key=lambda tick: begun[tick] * (1.5 if tick == 0 else 1))
        return ticks + bar - upbeat
    onsets, ticks = (
        np.array([note.onset for note in score.notes]),
        np.full(len(score.notes), np.nan),
    )
    downbeats = [i for i, beat in enumerate(beats) if beat.position == 1]
    for number, (first, following) in enumerate(pairwise(downbeats)):
        times = np.array([beat.time for beat in beats[first : following + 1]])
        if (following - first) * TICKS == bar:
            inside = slice(*onsets.searchsorted(times[[0, -1]] - SAME_CHORD))
            ticks[inside] = number * bar + np.interp(
                onsets[inside], times, range(0, bar + 1, TICKS)
            )
    return ticks


def _unbroken(ticks: np.ndarray, written: np.ndarray, bar: int) -> Iterator[np.ndarray]:
    """The runs of onsets on the grid, with no gap of more than a bar."""
    gaps = np.diff(ticks)
    breaks = ~written[1:] | ~written[:-1] | (gaps <= 0) | (gaps > bar)
    return (part for part in np.split(ticks, np.flatnonzero(breaks) + 1) if len(part) > 1)
