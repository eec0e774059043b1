"""From performance-nmf's posterior to a row for each note of the passage."""

import numpy as np

from amtzoo.inference.observation import Observation
from amtzoo.inference.run.posterior import Posterior
from amtzoo.models.parts.activations import with_velocities
from amtzoo.models.performance_nmf.settings import Settings
from amtzoo.models.performance_nmf.spectra import key_levels
from amtzoo.music.types import Note

TOUCH = 0.4  # a harder blow adds partials, so the summed magnitudes outgrow the amplitude
SHORTEST = 0.01  # s


def draws_of(posterior: Posterior, name: str) -> np.ndarray:
    """Draws of all chains x notes."""
    return posterior.trace[name].values.reshape(-1, posterior.trace.sizes["note"])


def pitches_of(observation: Observation) -> np.ndarray:
    return observation.coords["pitch"][observation.constants["key"]]


def amplitudes(intensity: np.ndarray, pitches: np.ndarray) -> np.ndarray:
    """What the square of the velocity is in proportion to."""
    return (intensity / key_levels(pitches)) ** TOUCH


def decode_notes(
    settings: Settings, observation: Observation, posterior: Posterior
) -> tuple[Note, ...]:
    """A note for each of the score's, from the posterior means. Its length is (51)."""
    constants, pitches = observation.constants, pitches_of(observation)
    first, end = constants["clock"][0], float(constants["end"])
    probability, intensity = posterior.average("played"), posterior.average("intensity")
    onsets, kept = (
        posterior.average("onset").clip(first, end - SHORTEST),
        probability >= settings.threshold,
    )
    deviations = np.hypot(draws_of(posterior, "onset").std(0), settings.timing_misfit)
    offsets = np.minimum(onsets + posterior.average("duration"), end)
    notes = {}
    struck_again: dict[int, float] = {}
    for r in np.argsort(-onsets, kind="stable"):
        # A key that is struck again has stopped sounding.
        offset = min(offsets[r], struck_again.get(pitches[r], end))
        if kept[r]:
            struck_again[pitches[r]] = onsets[r]
        notes[r] = Note(
            float(onsets[r]),
            float(max(offset, onsets[r] + SHORTEST)),
            int(pitches[r]),
            probability=float(probability[r]),
            kept=bool(kept[r]),
            onset_sd=float(deviations[r]),
            intensity=float(intensity[r]),
            score_onset=float(constants["score_onset"][r]),
            score_duration=float(constants["score_duration"][r]),
        )
    return with_velocities(
        list(notes.values()), amplitudes(intensity, pitches)[list(notes)].tolist()
    )
