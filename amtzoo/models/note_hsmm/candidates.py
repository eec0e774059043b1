"""The notes that a posterior holds, each with its summaries."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import convolve1d, gaussian_filter1d, maximum_filter1d

from amtzoo.inference.observation import Observation
from amtzoo.inference.run.posterior import Posterior
from amtzoo.models.activations import LEAST_PROBABILITY
from amtzoo.models.note_hsmm.hearing import BINS, HOP
from amtzoo.models.note_hsmm.patches import ATTACK, LEAD

REACH = 2  # frames on each side, within which the draws' strikes are one note
LEAST_POSTERIOR = 0.02
STILL_SOUNDS = 0.3  # least share of a note's draws
RING = 0.06  # s for which a released key is still heard
RING_OF_POINT = 0.045  # less, since one estimate ends a note sooner than its last draws do
PASSAGE = 1.0  # s: standard deviation of the window in which a note is compared with others
# A lone strike is compared with imagined ones: so many a second, whose strongest partial has this
# share of the levels, as that of a median real note does.
IMAGINED, USUAL_HEIGHT = 1.5, 0.005


@dataclass(frozen=True)
class Candidates:
    """Every note that some draws have, in order of time. Times are seconds of the input."""

    frame: np.ndarray
    pitch: np.ndarray
    onset: np.ndarray
    onset_sd: np.ndarray
    silence: np.ndarray  # when its key stops sounding
    posterior: np.ndarray  # the probability that the key is struck there
    loudness: np.ndarray  # its mean if struck, as a share of the levels around it
    prominence: np.ndarray  # its strongest partial, over that of the strikes around it

    def offsets(self, kept: np.ndarray) -> np.ndarray:
        """A note ends with its key's sound, or at the next kept strike."""
        offsets, next_onset = self.silence.copy(), dict[int, float]()
        for i in reversed(range(len(offsets))):
            offsets[i] = min(offsets[i], next_onset.get(self.pitch[i], np.inf))
            if kept[i]:
                next_onset[self.pitch[i]] = self.onset[i]
        return np.maximum(offsets, self.onset + HOP / 2)

    @property
    def certainty(self) -> float:
        """The mean posterior of the recording's notes. It is low where the model fits badly."""
        listed = self.posterior[self.posterior > LEAST_PROBABILITY]
        return float(listed.mean()) if len(listed) else 0.0


def _summed(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return convolve1d(values, weights[::-1], axis=0, mode="constant")


def candidates_of(observation: Observation, posterior: Posterior) -> Candidates:
    strikes, strength, roll = map(posterior.average, ("strikes", "strength", "roll"))
    around, close = np.arange(-REACH, REACH + 1.0), _summed(strikes, np.ones(3))
    # The small terms break ties: first towards the likeliest frame, then towards the latest.
    ranking = close + 0.01 * strikes + 1e-10 * np.arange(len(strikes))[:, None]
    peaks = ranking == maximum_filter1d(ranking, 2 * REACH + 3, axis=0)
    at = frame, key = np.nonzero(peaks & (close >= LEAST_POSTERIOR))
    mass, first, second = (_summed(strikes, around**power)[at] for power in range(3))
    loudness = _summed(strength, around**0)[at] / mass
    variance = second / mass - (first / mass) ** 2 + 1 / 12  # a strike is anywhere in its frame

    stop = np.minimum(frame + ATTACK, len(roll))
    for i, k in enumerate(key):
        stop[i] += np.append(roll[stop[i] :, k] <= STILL_SOUNDS * mass[i], True).argmax()

    def per_second(values: np.ndarray, imagined: float) -> np.ndarray:
        return gaussian_filter1d(values.sum(1), PASSAGE / HOP)[frame] / HOP + IMAGINED * imagined

    partials = observation.constants["patches"][:, :ATTACK, :BINS].max((1, 2))
    heights = strength * partials
    # Weighted by height, so that a crowd of faint strikes does not lower it.
    squares = per_second(heights**2 / np.maximum(strikes, 1e-9), USUAL_HEIGHT**2)
    usual, start = squares / per_second(heights, USUAL_HEIGHT), observation.coords["time"][0]
    ring = RING_OF_POINT if posterior.is_point else RING
    return Candidates(
        frame,
        observation.coords["pitch"][key],
        onset=start + (frame + first / mass) * HOP + LEAD,
        onset_sd=HOP * np.sqrt(variance),
        silence=start + stop * HOP - np.where(stop < len(roll), ring, HOP / 2),
        posterior=np.minimum(mass, 1),
        loudness=loudness,
        prominence=loudness * partials[key] / usual,
    )
