"""The map from a note's posterior summaries to the probability that it is right.

It is a logistic function with no negative weight, so it is monotone in each summary.
reports/note-hsmm/calibrate.py fits it.
"""

from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit

from amtzoo.models.note_hsmm.candidates import Candidates
from amtzoo.trained import Tables

TABLES = "probability map"
SHIPPED = Path(__file__).with_name("probability.npz")


def features(found: Candidates) -> np.ndarray:
    """A row for each note: 1, then an increasing function of each summary."""
    ones, length = np.ones(len(found.onset)), found.offsets(found.posterior > 0.5) - found.onset
    sizes = np.log([found.prominence, np.minimum(length, 1) + 0.05])
    return np.column_stack([ones, found.posterior, found.certainty * ones, *sizes])


def probabilities(found: Candidates, weights: np.ndarray) -> np.ndarray:
    return expit(features(found) @ weights)


def shipped_weights(is_point: bool) -> np.ndarray:
    return Tables.load(SHIPPED, TABLES).arrays["em" if is_point else "mcmc"]


def fit_weights(rows: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The weights for these features and outcomes, under standard normal priors on the slopes."""
    signed = rows * np.where(right, 1, -1)[:, None]

    def cost(weights: np.ndarray) -> float:
        return weights[1:] @ weights[1:] / 2 - log_expit(signed @ weights).sum()

    bounds = [(None, None)] + [(0, None)] * (rows.shape[1] - 1)
    return minimize(cost, np.zeros(rows.shape[1]), method="L-BFGS-B", bounds=bounds).x
