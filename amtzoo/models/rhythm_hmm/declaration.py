"""rhythm-hmm in PyMC."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from amtzoo.inference.markov.markov_chain import MarkovChain
from amtzoo.inference.observation import Observation
from amtzoo.models.rhythm_hmm.inference.timing import Events, HeldChain
from amtzoo.models.rhythm_hmm.settings import Settings
from amtzoo.models.rhythm_hmm.vocabulary import TICKS

TAILS = 3  # degrees of freedom of an interval's Student-t noise
# The chance that a chord is loose after 0, 1, 2 and 3 others that are.
LOOSE = {"midi": (0.06, 0.3, 0.3, 0.0), "audio": (0.1, 0.25, 0.25, 0.0)}
LOOSE_GAPS = {
    "midi": ((0.97, 0.04), (0.03, 0.2)),
    "audio": ((0.85, 0.05), (0.15, 0.2)),
}  # weight, s
USUAL_BEAT, BEAT_SD = 0.65, 0.45  # s, and the spread of its logarithm among pieces
SWERVE, SWERVE_SD = 0.05, 0.18  # chance and size of a larger change of log tempo
JUMP = 2e-5  # chance of a new tempo altogether
BEND = 0.2  # spread of the change in log tempo from one coefficient to the next


def declare(settings: Settings, observation: Observation) -> pm.Model:
    tables, chords = observation.constants, len(observation.data)
    with pm.Model(coords=observation.coords) as model:
        for name in ("meter_of", "marks", "basis"):  # for the summaries and the steps
            pm.Data(name, tables[name])

        # An anchor (lag 0) is an onset of the score. A loose chord is an ornament, the rest of a
        # spread chord, or an extra note, and the score waits for it.
        loose = np.array(LOOSE[settings.origin])
        runs = np.diag(loose[:-1], 1)
        runs[:, 0] = 1 - loose
        lag = MarkovChain("lag", np.eye(len(runs))[0], runs, chords, dims="chord")

        # The state of the vocabulary: the meter, the position in the bar, and the word so far.
        place = HeldChain("place", tables["initial"], tables["moves"], lag, dims="chord")

        if settings.curve == "walk":
            beat = tables["beat_seconds"]
            tempo = HeldChain("tempo", *tempo_walk(settings, beat), lag, dims="chord")
            periods = np.broadcast_to(beat / TICKS, (chords, len(beat)))
        else:
            tempo = HeldChain("tempo", np.ones(1), np.ones((1, 1)), lag, dims="chord")
            mean, sd, basis = curve_prior(settings, tables["basis"])
            bends = pm.Normal("bends", mean, sd)
            periods = pt.exp(pt.dot(basis, bends))[:, None] / TICKS

        Events(
            "events",
            lag,
            place,
            tempo,
            tables["lengths"].astype(int),
            periods,
            np.full(len(beat) if settings.curve == "walk" else 1, settings.spread),
            np.array([settings.jitter, TAILS]),
            tables["accents"],
            tables["loose_accents"],
            np.array(LOOSE_GAPS[settings.origin]),
            observed=pm.Data("data", observation.data, dims=observation.dims),
            dims=observation.dims,
        )
    return model


def _usual_log_beat(settings: Settings) -> tuple[float, float]:
    return (np.log(60 / settings.tempo), 0.1) if settings.tempo else (np.log(USUAL_BEAT), BEAT_SD)


def tempo_walk(settings: Settings, beat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Initial and transition probabilities over these lengths of a beat, in seconds."""

    def bell(distance: np.ndarray, sd: float) -> np.ndarray:
        weights = np.exp(-0.5 * np.minimum((distance / sd) ** 2, 100))
        return weights / weights.sum(-1, keepdims=True)

    (usual, sd), steps = _usual_log_beat(settings), np.log(beat / beat[:, None])
    opening = bell(np.log(beat) - usual, sd)
    near = (1 - SWERVE) * bell(steps, settings.drift) + SWERVE * bell(steps, SWERVE_SD)
    return opening, (1 - JUMP) * near + JUMP * opening


def curve_prior(settings: Settings, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean and spread of `bends`, and the matrix that takes them to each chord's log beat.

    The first is the first coefficient of the cubics, and each other the change to the next.
    """
    mean, sd = np.zeros(basis.shape[1]), np.full(basis.shape[1], BEND)
    mean[0], sd[0] = _usual_log_beat(settings)
    return mean, sd, basis @ np.tri(len(mean))


def curve_covariance(settings: Settings, basis: np.ndarray) -> np.ndarray:
    """That of `bends`, if each chord gave its log beat with the spread of a short interval."""
    _, sd, basis = curve_prior(settings, basis)
    return np.linalg.inv(basis.T @ basis / (1.5 * settings.spread) ** 2 + np.diag(sd**-2))
