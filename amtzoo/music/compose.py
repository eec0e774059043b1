"""Short seeded piano pieces whose notes, chords and beats are known exactly."""

import math
from collections.abc import Iterator

import numpy as np

from amtzoo.music.chords import chords_from_path
from amtzoo.music.notes import in_order
from amtzoo.music.types import Beat, Note, Transcription

_SCALE = (0, 2, 4, 5, 7, 9, 11)
_MINOR_DEGREES = (1, 2, 5)  # counted from 0, so ii, iii and vi
_NEXT_DEGREES = {0: (1, 2, 3, 4, 5), 1: (4,), 2: (3, 5), 3: (0, 1, 4), 4: (0, 0, 5), 5: (1, 3)}
_RHYTHMS = ((1, 1), (1, 0.5, 0.5), (0.5, 0.5, 1), (1.5, 0.5), (2,))  # beats of half a bar
_LEAD_IN = 0.25  # seconds
MINUET_SECONDS = 6.4


def compose(seed: int, duration: float = 10.0) -> Transcription:
    """A random piano piece in a major key and 4/4, with a chord every two beats.

    Parameters
    ----------
    seed : int
        The same seed gives the same piece.
    duration : float
        Seconds.

    Returns
    -------
    Transcription
        Its notes, chords and beats, with the span (0, duration).

    Examples
    --------
    >>> piece = compose(seed=1, duration=4.0)
    >>> piece.span, [beat.position for beat in piece.beats[:5]]
    ((0.0, 4.0), [1, 2, 3, 4, 1])
    """
    rng = np.random.default_rng(seed)
    tonic = int(rng.integers(12))
    period = 60 / rng.uniform(84, 112)
    starts = np.arange(_LEAD_IN, duration, 2 * period).tolist()
    scale = [(tonic + step) % 12 for step in _SCALE]
    notes, triads = [], []
    degree, melody = 0, 76
    for start in starts:
        triad = [scale[(degree + step) % 7] for step in (0, 2, 4)]
        triads.append(triad[0] + 12 * (degree in _MINOR_DEGREES))
        tune = list(_melody(rng, melody, triad, scale))
        for beat, beats, pitch, velocity in [*_accompaniment(rng, triad), *tune]:
            onset = start + beat * period
            offset = min(onset + 0.92 * beats * period, duration)
            if offset - onset > 0.1:
                notes.append(Note(onset, offset, pitch, velocity + int(rng.integers(-6, 7))))
        melody = tune[-1][2]
        degree = int(rng.choice(_NEXT_DEGREES[degree]))
    count = math.ceil((duration - _LEAD_IN) / period)
    return Transcription(
        notes=in_order(notes),
        chords=chords_from_path([-1, *triads], [0.0, *starts, duration]),
        beats=tuple(Beat(_LEAD_IN + n * period, n % 4 + 1) for n in range(count)),
        span=(0.0, duration),
    )


def minuet() -> Transcription:
    """Four bars after Petzold's Minuet in G, in two voices."""
    period, melody = 0.48, [74, 67, 69, 71, 72, 74, 67, 67, 76, 72, 74, 76, 78, 79, 67, 67]
    voices = [
        zip(melody, 2 * [1, 0.5, 0.5, 0.5, 0.5, 1, 1, 1], [88] * len(melody), strict=True),
        [(59, 2, 86), (57, 1, 76), (59, 3, 76), (57, 3, 76), (59, 3, 70)],
    ]
    notes = []
    for voice in voices:
        onset = 0.247
        for pitch, beats, velocity in voice:
            notes.append(Note(onset, onset + beats * period - 0.08, pitch, velocity))
            onset += beats * period
    return Transcription(in_order(notes), span=(0.0, MINUET_SECONDS))


type _WrittenNote = tuple[float, float, int, int]  # beat, length in beats, pitch, velocity


def _accompaniment(rng: np.random.Generator, triad: list[int]) -> Iterator[_WrittenNote]:
    """The root in the bass, and the triad in close position with it or a beat later."""
    yield 0, 2, 40 + (triad[0] - 40) % 12, 76
    delay = int(rng.integers(2))
    for pitch_class in triad:
        yield delay, 2 - delay, 55 + (pitch_class - 55) % 12, 64


def _melody(
    rng: np.random.Generator, pitch: int, triad: list[int], scale: list[int]
) -> Iterator[_WrittenNote]:
    """Small moves from `pitch`: chord tones on the beat, any tone of the scale off it."""
    beat = 0.0
    for beats in _RHYTHMS[rng.integers(len(_RHYTHMS))]:
        allowed = scale if beat % 1 else triad
        choices = np.array([p for p in range(68, 85) if p % 12 in allowed and p != pitch])
        weights = np.exp(-np.abs(choices - pitch) / 1.5)
        pitch = int(rng.choice(choices, p=weights / weights.sum()))
        yield beat, beats, pitch, 88
        beat += beats
