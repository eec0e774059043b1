"""Predicting the peak memory of a fit, in bytes.

The factors were fitted to whole runs with their pages. They err on the high side.
"""

from typing import Any

import numpy as np

from amtzoo.inference.run.chain import MOST_THINNED
from amtzoo.inference.run.problem import Problem
from amtzoo.models.protocol import Inputs

LIBRARIES = 0.9e9
A_SAMPLE = 24  # the recording, its Fourier transform, and the page's two players
A_CELL = 70  # the counts, their mask, and the replicates of the predictive checks
A_KEPT_VALUE = 16  # in the chain, in the posterior, and twice while fit.nc is written
KEYS = 88
USUAL_HOP, USUAL_BINS = 0.02, 300  # for a model that does not name its own


def kept_points(method: str, chains: int, draws: int) -> int:
    """The thinned points, and about four more a chain for its state and its moments."""
    if method == "mcmc":
        return chains * (min(draws, MOST_THINNED) + 4)
    return 4 + (1 if method == "em" else MOST_THINNED)


def before_observing(model: Any, inputs: Inputs, points: int) -> float:
    """From the length alone, so that a refusal is quick. It supposes a gain a key and frame."""
    if inputs.audio is None:
        return LIBRARIES
    frames = inputs.audio.duration / getattr(model, "hop", USUAL_HOP)
    return _total(inputs, frames * getattr(model, "bins", USUAL_BINS), frames * KEYS * points)


def before_fitting(problem: Problem, inputs: Inputs, points: int) -> float:
    """From the sizes of the data and of the variables that the model did declare."""
    values = sum(np.asarray(x).nbytes for x in problem.point(problem.initvals).values()) / 8
    return _total(inputs, problem.observation.data.size, values * points)


def _total(inputs: Inputs, cells: float, kept_values: float) -> float:
    samples = len(inputs.audio.samples) if inputs.audio else 0
    return LIBRARIES + A_SAMPLE * samples + A_CELL * cells + A_KEPT_VALUE * kept_values
