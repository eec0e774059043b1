"""Training a piano dictionary from isolated notes, or from recordings with aligned notes."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import scipy  # loads scipy.signal at first use; it is slow to import, and a fit does not need it

from amtzoo.errors import InputError
from amtzoo.inference.poisson.nmf import fit_gains
from amtzoo.models.parts.piano_dictionary import GRID, KEYS, STEPS, TABLES, key_energies, pack
from amtzoo.models.protocol import Example
from amtzoo.music.notes import piano_roll
from amtzoo.music.types import Audio
from amtzoo.trained import Tables

NOTE_SECONDS = 1.0  # of an isolated note that are used
WINDOW_SECONDS, HOP_SECONDS = 0.3, 0.075  # for recordings
LEAST_SECONDS = 0.6  # for which a key must sound in the recordings to be learned
ROUNDS = 6  # of updating the gains, then the spectra
NOTHING_TO_TRAIN = (
    "there is nothing to train a piano's spectra on; give folders of single notes named by MIDI "
    "number (60.wav), or of recordings beside MIDI files of the same stem"
)


def train_dictionary(examples: Sequence[Example]) -> Tables:
    """Learn the spectra of a piano's keys, for `key_spectra`.

    Parameters
    ----------
    examples : sequence of Example
        With audio and notes; each corpus is one instrument. An isolated note is measured as it is,
        and the keys of a piece are separated by NMF.

    Returns
    -------
    Tables
        One row for each instrument and key: `instrument`, `pitch` (MIDI number) and `energy` (over
        `GRID`, in half decibels below the peak).
    """
    usable = [e for e in examples if e.load_audio and e.reference.notes]
    by_corpus: dict[str, list[Example]] = defaultdict(list)
    for example in usable:
        by_corpus[example.corpus].append(example)
    rows = []
    for instrument, corpus in enumerate(by_corpus.values()):
        pieces = [e for e in corpus if len(e.reference.kept) > 1]
        singles = [_isolated(e) for e in corpus if len(e.reference.kept) == 1]
        spectra = (_separated(pieces) if pieces else {}) | dict(singles)
        rows += [(instrument, key, x) for key, x in spectra.items() if key in KEYS and x.any()]
    if not rows:
        raise InputError(NOTHING_TO_TRAIN)
    instruments, pitches, energy = map(np.array, zip(*rows, strict=True))
    arrays = {"instrument": instruments, "pitch": pitches, "energy": pack(energy)}
    return Tables(TABLES, arrays, tuple(f"{e.corpus}/{e.id}" for e in usable))


def _on_grid(power: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Pool spectra, whose last axis is evenly spaced, onto GRID, keeping their energy."""
    edges = np.append(GRID, GRID[-1] * 2 ** (1 / 12 / STEPS)) / 2 ** (0.5 / 12 / STEPS)
    upper = frequencies + frequencies[1] / 2
    pooled = [np.diff(np.interp(edges, upper, np.cumsum(row, dtype=float))) for row in power]
    return np.maximum(pooled, 0)


def audio_of(example: Example) -> Audio:
    """The sound of an example that is known to have one."""
    assert example.load_audio is not None
    return example.load_audio()


def _isolated(example: Example) -> tuple[int, np.ndarray]:
    audio = audio_of(example)
    loudness = np.abs(audio.samples)
    attack = max(int((loudness >= 0.1 * loudness.max()).argmax() - 0.02 * audio.rate), 0)
    samples = audio.samples[attack : attack + int(NOTE_SECONDS * audio.rate)]
    taper = scipy.signal.windows.tukey(len(samples), 0.1)
    frequencies, power = scipy.signal.periodogram(samples * taper, audio.rate, nfft=4 * audio.rate)
    return example.reference.kept[0].pitch, _on_grid(power[None], frequencies)[0]


def _separated(pieces: Sequence[Example]) -> dict[int, np.ndarray]:
    """Keys' spectra by NMF, in which a key may sound only where the notes say that it does."""
    frames, rolls = [], []
    for piece in pieces:
        audio = audio_of(piece)
        size = min(int(WINDOW_SECONDS * audio.rate), len(audio.samples))
        overlap = size - min(int(HOP_SECONDS * audio.rate), size)
        frequencies, times, power = scipy.signal.spectrogram(
            audio.samples, audio.rate, "hann", size, overlap, 2 * size
        )
        frames.append(np.sqrt(_on_grid(power.T, frequencies)).astype(np.float32))
        around = np.linspace(-0.5, 0.5, 7) * WINDOW_SECONDS
        nearby = [piano_roll(piece.reference.kept, times + shift, KEYS) for shift in around]
        rolls.append(np.any(nearby, axis=0))
    data, roll = np.concatenate(frames), np.concatenate(rolls)
    data, roll = data[roll.any(1)] / max(float(data.mean()), 1e-30), roll[roll.any(1)]
    start = np.array([np.mean([np.sqrt(x / x.sum()) for x in key], 0) for key in key_energies()])
    spectra = (start + 1e-3 * start.max()) / start.sum(1, keepdims=True)
    gains, everything = roll * data.sum(1, keepdims=True), np.ones(data.shape, bool)
    for _ in range(ROUNDS):
        gains = fit_gains(data, everything, spectra, gains, 3) * roll
        spectra = fit_gains(data.T, everything.T, gains.T, spectra.T, 1).T
    enough = roll.sum(0) * HOP_SECONDS >= LEAST_SECONDS + WINDOW_SECONDS
    return {int(key): x**2 for key, x in zip(KEYS[enough], spectra[enough], strict=True)}
