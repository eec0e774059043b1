"""Hidden Markov model messages: filter, sample, smooth and Viterbi.

Each kernel takes `loglik` (steps x states), `initial` and `transitions` (from x to), so any model
can use them. The twins work with logarithms; the compiled loops rescale at each step instead.
"""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy import ndarray as Array
from numpy.random import Generator
from scipy.special import softmax

from amtzoo.inference.compile.op import helper, kernel


def _log(probability: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(probability)


def _filter_twin(loglik: Array, initial: Array, transitions: Array) -> tuple[Array, float]:
    filtered, predicted, evidence = np.empty_like(loglik), initial, 0.0
    for n in range(len(loglik)):
        joint = _log(predicted) + loglik[n]
        total = np.logaddexp.reduce(joint)
        filtered[n], evidence = np.exp(joint - total), evidence + total
        predicted = filtered[n] @ transitions
    return filtered, evidence


@helper
def _filter(loglik: Array, initial: Array, transitions: Array) -> tuple[Array, float]:
    """p(state n | data up to n) for each n, and the log probability of all the data."""
    steps, states = loglik.shape
    filtered, predicted, evidence = np.empty((steps, states)), initial.copy(), 0.0
    for n in range(steps):
        top, total = -1e300, 0.0
        for i in range(states):
            if predicted[i] > 0.0:  # an unreachable state must not set the scale
                top = max(top, loglik[n, i])
        for i in range(states):
            filtered[n, i] = predicted[i] * math.exp(min(loglik[n, i] - top, 0.0))
            total += filtered[n, i]
        evidence += top + math.log(total)
        predicted[:] = 0.0
        for i in range(states):
            share = filtered[n, i] / total
            filtered[n, i] = share
            for j in range(states):
                predicted[j] += share * transitions[i, j]
    return filtered, evidence


def _sample_path(
    rng: Generator, loglik: Array, initial: Array, transitions: Array
) -> tuple[Any, ...]:
    filtered, _ = _filter_twin(loglik, initial, transitions)
    path, u = np.empty(len(loglik), np.int64), rng.random(len(loglik))
    for n in range(len(path) - 1, -1, -1):
        ahead = transitions[:, path[n + 1]] if n + 1 < len(path) else 1.0
        cumulative = np.cumsum(filtered[n] * ahead)
        path[n] = cumulative.searchsorted(u[n] * cumulative[-1], "right")
    return rng, path


@kernel(pt.lvector, twin=_sample_path, random=True)
def sample_path(
    rng: Generator, loglik: Array, initial: Array, transitions: Array
) -> tuple[Any, ...]:
    """An exact draw from p(path | all data), by forward filtering and backward sampling."""
    weights, _ = _filter(loglik, initial, np.ascontiguousarray(transitions))
    steps, states = loglik.shape
    path = np.empty(steps, np.int64)
    for n in range(steps - 1, -1, -1):
        total = 0.0
        for i in range(states):
            if n + 1 < steps:
                weights[n, i] *= transitions[i, path[n + 1]]
            total += weights[n, i]
        u = rng.random() * total
        for i in range(states):
            if weights[n, i] > 0.0:
                path[n] = i
                u -= weights[n, i]
                if u < 0.0:
                    break
    return rng, path


def _smooth(loglik: Array, initial: Array, transitions: Array) -> tuple[Array, Array]:
    filtered, evidence = _filter_twin(loglik, initial, transitions)
    backward = np.zeros_like(loglik)
    for n in range(len(loglik) - 2, -1, -1):
        backward[n] = np.logaddexp.reduce(_log(transitions) + loglik[n + 1] + backward[n + 1], 1)
    return softmax(_log(filtered) + backward, axis=1), np.array([evidence])


@kernel(pt.dmatrix, pt.dvector, twin=_smooth)
def smooth(loglik: Array, initial: Array, transitions: Array) -> tuple[Array, Array]:
    """p(state n | all data) for each n, and the data's log probability as a vector of one."""
    transitions = np.ascontiguousarray(transitions)
    marginals, evidence = _filter(loglik, initial, transitions)
    steps, states = loglik.shape
    ratio = np.empty(states)
    for n in range(steps - 2, -1, -1):
        ratio[:] = 0.0
        for i in range(states):
            for j in range(states):
                ratio[j] += marginals[n, i] * transitions[i, j]
        for j in range(states):
            ratio[j] = marginals[n + 1, j] / max(ratio[j], 1e-300)
        for i in range(states):
            total = 0.0
            for j in range(states):
                total += transitions[i, j] * ratio[j]
            marginals[n, i] *= total
    return marginals, np.full(1, evidence)


def _viterbi(loglik: Array, initial: Array, transitions: Array) -> Array:
    log_transitions, best = _log(transitions), _log(initial) + loglik[0]
    came_from = np.zeros(loglik.shape, np.int64)
    for n in range(1, len(loglik)):
        scores = best[:, None] + log_transitions
        came_from[n], best = scores.argmax(0), scores.max(0) + loglik[n]
    path = np.full(len(loglik), best.argmax())
    for n in range(len(loglik) - 1, 0, -1):
        path[n - 1] = came_from[n, path[n]]
    return path


@kernel(pt.lvector, twin=_viterbi)
def viterbi(loglik: Array, initial: Array, transitions: Array) -> Array:
    """The path that maximises p(path | all data)."""
    steps, states = loglik.shape
    log_transitions, best = np.empty((states, states)), np.empty((steps, states))
    for i in range(states):
        best[0, i] = math.log(initial[i]) + loglik[0, i]
        for j in range(states):
            log_transitions[i, j] = math.log(transitions[i, j])
    for n in range(1, steps):
        best[n] = -np.inf
        for i in range(states):
            for j in range(states):
                best[n, j] = max(best[n, j], best[n - 1, i] + log_transitions[i, j] + loglik[n, j])
    path = np.zeros(steps, np.int64)
    for n in range(steps - 1, -1, -1):
        for i in range(states):
            if n + 1 < steps:
                best[n, i] += log_transitions[i, path[n + 1]]
            if best[n, i] > best[n, path[n]]:
                path[n] = i
    return path
