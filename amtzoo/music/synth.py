"""A small additive piano, for demonstrations, tests and listening to a transcription."""

from collections.abc import Iterable

import numpy as np

from amtzoo.music.types import Audio, Note

_PARTIALS = 12
_ATTACK = 0.002  # seconds, as are the next three
_HAMMER = 0.008
_RELEASE = 0.025
_LONGEST = 12.0


def synthesise(
    notes: Iterable[Note], rate: int = 22050, duration: float | None = None, start: float = 0.0
) -> Audio:
    """Play notes on an additive piano with inharmonic, decaying partials.

    Parameters
    ----------
    notes : iterable of Note
        Only those that are kept sound.
    rate : int
        Sample rate in Hz.
    duration : float, optional
        Seconds; by default until the last note has died away.
    start : float
        The time of the first sample, in seconds.

    Returns
    -------
    Audio
        Mono float32 samples of shape (rate * duration,), turned down if they would exceed 1.

    Examples
    --------
    >>> synthesise([Note(0.0, 0.5, 69)], rate=8000, duration=1.0).samples.shape
    (8000,)
    """
    notes = [note for note in notes if note.kept]
    tail = 6 * _RELEASE
    if duration is None:
        duration = max([start, *(note.offset for note in notes)]) + tail - start
    samples = np.zeros(round(duration * rate), dtype=np.float32)
    audible = [n for n in notes if n.onset < start + duration and n.offset + tail > start]
    for pitch in sorted({note.pitch for note in audible}):
        strikes = [note for note in audible if note.pitch == pitch]
        longest = min(max(note.offset - note.onset for note in strikes), _LONGEST)
        dull, bright = _string(pitch, round((longest + tail) * rate), rate)
        for note in strikes:
            held = round(min(note.offset - note.onset, _LONGEST) * rate)
            length = min(held + round(tail * rate), len(dull))
            force = note.velocity / 127  # a harder strike is both louder and brighter
            tone = 0.25 * force**1.7 * (dull[:length] + force * bright[:length])
            tone[held:] *= np.exp(-np.arange(length - held) / (_RELEASE * rate))
            first = round((note.onset - start) * rate)
            tone = tone[max(-first, 0) : len(samples) - first]
            samples[max(first, 0) :][: len(tone)] += tone
    return Audio(samples / np.abs(samples).max(initial=1.0), rate, start)


def _string(pitch: int, length: int, rate: int) -> np.ndarray:
    """A held key's sound in two layers: the first two partials, and the rest with the hammer."""
    rng = np.random.default_rng(pitch)
    time = np.arange(length, dtype=np.float32) / rate
    fundamental = 440 * 2 ** ((pitch - 69) / 12)
    inharmonicity = 3e-4 * 2 ** ((pitch - 60) / 12)
    decay = 1.1 * 2 ** ((pitch - 60) / 24)  # per second; short strings die away sooner
    layers = np.zeros((2, length), dtype=np.float32)
    for n in range(1, _PARTIALS + 1):
        hertz = n * fundamental * ((1 + inharmonicity * n**2) / (1 + inharmonicity)) ** 0.5
        if hertz > 0.47 * rate:
            break
        wave = np.sin(2 * np.pi * hertz * time + rng.uniform(0, 2 * np.pi))
        envelope = np.exp(np.maximum(-decay * (0.8 + 0.2 * n) * time, -30))
        layers[int(n > 2)] += n**-1.2 * envelope * wave
    knock = time[: round(6 * _HAMMER * rate)]
    layers[1, : len(knock)] += 0.1 * rng.standard_normal(len(knock)) * np.exp(-knock / _HAMMER)
    return layers * np.minimum(time / _ATTACK, 1)
