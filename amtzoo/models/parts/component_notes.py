"""Notes from the activations of a dictionary of keys."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d
from scipy.signal import find_peaks

from amtzoo.inference.observation import Observation
from amtzoo.models.parts.activations import LEAST_PROBABILITY, rises, runs, with_velocities
from amtzoo.models.parts.component_settings import ComponentSettings
from amtzoo.music.types import Note

LEVEL_SECONDS = 1.0  # standard deviation of the window over which the local level is taken
SHORTEST = 0.08  # s, of a note and between two strikes of a key
RESTRIKE = 0.3  # least rise, as a share of the level that it reaches


class Span(NamedTuple):
    """A candidate note."""

    key: int  # its column of the activations
    first: int  # frame
    stop: int  # the frame after its last
    kept: bool


def local_level(settings: ComponentSettings, observation: Observation) -> np.ndarray:
    """For each frame, the counts that the music's level around it is worth there.

    It inherits the floors of the count scale, so nothing in silence comes near it.
    """
    scale = observation.constants["count_scale"]
    return settings.counts * scale * gaussian_filter1d(1 / scale, LEVEL_SECONDS / settings.hop)


def decode_notes(
    settings: ComponentSettings, observation: Observation, mean: np.ndarray, draws: list[np.ndarray]
) -> tuple[Note, ...]:
    """Notes from the mean activation, by the paper's threshold or by rises against the level.

    Parameters
    ----------
    settings : ComponentSettings
    observation : Observation
    mean : ndarray, shape (frames, keys)
        The activations, in counts.
    draws : list of ndarray, each of shape (frames, components)
        Draws of the activations, keys first. A note's probability is the share of them that pass
        the same threshold at its start; without draws it has none.

    Returns
    -------
    tuple of Note
        The kept notes and the other candidates, by onset.
    """
    draws = [x[:, : mean.shape[1]] for x in draws]
    hop, level = settings.hop, observation.constants["local_level"][:, None]
    near = 2 * round(0.04 / hop) + 1
    if settings.rule == "paper":
        passes = [_above_mean(x, settings.tau) for x in (mean, *draws)]
        spans = [Span(k, a, b, True) for k, row in enumerate(passes[0].T) for a, b in runs(row)]
    else:
        passes = [rises(x / level, hop)[0] >= settings.threshold for x in (mean, *draws)]
        spans = _struck(settings, mean / level)
    share = np.mean([maximum_filter1d(x, near, axis=0) for x in passes[1:] or passes], axis=0)
    times, pitches = observation.coords["time"], observation.coords["pitch"]
    magnitude = mean / observation.constants["count_scale"][:, None]
    notes, amplitudes = [], []
    for k, first, stop, kept in spans:
        probability = float(share[first, k]) if draws else None
        if kept or (probability or 0) >= LEAST_PROBABILITY:
            onset, offset = (
                float(max(times[first] - hop / 2, times[0])),
                float(times[stop - 1] + hop / 2),
            )
            notes.append(Note(onset, offset, int(pitches[k]), 64, "", probability, kept))
            amplitudes.append(float(magnitude[first:stop, k].max()) ** (1 / settings.power))
    return with_velocities(notes, amplitudes)


def _above_mean(activation: np.ndarray, tau: float) -> np.ndarray:
    """The threshold of section V: P(p, t) > μ_t + τ σ_t."""
    return activation > activation.mean(1, keepdims=True) + tau * activation.std(1, keepdims=True)


def _struck(settings: ComponentSettings, activation: np.ndarray) -> list[Span]:
    """A note starts at a peak of the rise, and lasts until it fades or the key is struck again."""
    rise, reached = rises(activation, settings.hop)
    faded = gaussian_filter1d(activation, 0.03 / settings.hop, axis=0) < settings.sustain
    frames, shortest, spans = len(activation), max(round(SHORTEST / settings.hop), 1), []

    def end(k: int, first: int, limit: int) -> int:
        quiet = np.flatnonzero(faded[first + shortest : limit, k])
        return first + shortest + int(quiet[0]) if len(quiet) else limit

    for k in range(activation.shape[1]):
        padded = np.pad(rise[:, k], 1)  # a note may start in the first frame
        peaks = find_peaks(padded, height=settings.threshold / 2, distance=shortest)[0] - 1
        peaks = peaks[rise[peaks, k] > RESTRIKE * reached[peaks, k]]
        kept = peaks[rise[peaks, k] >= settings.threshold]
        spans += [Span(k, a, end(k, a, b), True) for a, b in pairwise([*kept, frames])]
        spans += [
            Span(k, a, end(k, a, b), False) for a, b in pairwise([*peaks, frames]) if a not in kept
        ]
    return spans
