"""From chord-nmf's posterior to notes and chords."""

from itertools import pairwise

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import find_peaks

from amtzoo.inference.observation import Observation
from amtzoo.inference.run.posterior import Posterior
from amtzoo.models.chord_nmf.settings import Settings
from amtzoo.models.parts.activations import LEAST_PROBABILITY, rises, runs, with_velocities
from amtzoo.models.parts.chords import decode_chords
from amtzoo.music.types import Note, Transcription

NEAR_START = 0.1  # s: the attack of a run of sounding cells lies this close to its first


def decode(settings: Settings, observation: Observation, posterior: Posterior) -> Transcription:
    """Notes, unless they were given, and chords, if the prior has them.

    Both come from the posterior mean of the roll, where the paper takes one final roll.
    """
    given = "pitch" in observation.dims
    roll = observation.data.astype(float) if given else posterior.average("roll")
    pitches, edges = observation.coords["pitch"], observation.constants["edges"]
    return Transcription(
        None if given else decode_notes(settings, observation, posterior),
        decode_chords(roll, pitches, edges, posterior) if settings.has_chords else None,
    )


def decode_notes(
    settings: Settings, observation: Observation, posterior: Posterior
) -> tuple[Note, ...]:
    """A note is a run of the roll, cut wherever the gain shows that the key is struck again.

    Its probability is the posterior mean of the roll over its most probable `smoothing` seconds.
    """
    constants, hop = observation.constants, settings.hop
    sounding, edges = posterior.average("roll"), constants["edges"]
    activation = posterior.average("activation") / constants["count_scale"][:, None]
    rise, level = rises(activation, hop)
    frames = np.searchsorted(constants["unit"], np.arange(len(edges)))  # each unit's first
    if not constants["at_tatums"]:
        sounding = uniform_filter1d(sounding, round(settings.smoothing / hop) | 1, axis=0)
    notes, amplitudes = [], []
    for k, pitch in enumerate(observation.coords["pitch"]):
        strikes = find_peaks(rise[:, k], distance=max(NEAR_START / hop, 1))[0]
        strikes = strikes[rise[strikes, k] > settings.restrike * level[strikes, k]]
        for first, stop in _candidates(sounding[:, k], min(settings.sustain, settings.threshold)):
            if constants["at_tatums"]:
                cuts = np.abs(frames[:, None] - strikes).argmin(0)
                starts = [first, *np.unique(cuts[(cuts > first) & (cuts < stop)])]
            else:
                starts = _attacks(strikes, rise[:, k], first, stop, round(NEAR_START / hop))
            for begin, end in pairwise([*starts, stop]):
                probability = float(sounding[begin:end, k].max())
                if probability < LEAST_PROBABILITY:
                    continue
                onset = edges[begin] if constants["at_tatums"] else edges[begin] + hop / 2
                kept = probability >= settings.threshold
                notes.append(
                    Note(float(onset), float(edges[end]), int(pitch), 64, "", probability, kept)
                )
                peak = activation[frames[begin] : frames[end], k].max(initial=0.0)
                amplitudes.append(float(peak) ** (1 / settings.power))
    return with_velocities(notes, amplitudes)


def _candidates(sounding: np.ndarray, sustain: float) -> list[tuple[int, int]]:
    """Runs above `sustain`, and the doubtful runs that never reach it."""
    faint = [
        (a, b) for a, b in runs(sounding >= LEAST_PROBABILITY) if sounding[a:b].max() < sustain
    ]
    return runs(sounding >= sustain) + faint


def _attacks(strikes: np.ndarray, rise: np.ndarray, first: int, stop: int, near: int) -> list[int]:
    """The frames at which notes start in a run. Long windows start a run before its attack."""
    onset = first + int(rise[first : min(first + 2 * near + 1, stop)].argmax())
    return [onset, *strikes[(strikes > onset + near) & (strikes < stop - near)]]
