"""Hidden semi-Markov model messages: evidence, sample, smooth and Viterbi.

A path is steps x 2: each step's state, and its age, which is 0 where a segment begins. A state may
follow itself. The last segment may be cut off by the end of the data. Every kernel takes the
chain's `SegmentTables`, and `loglik`, steps x ages x states. Its last age stands for all later
ones, so one age gives plain emissions, and more give a segment an attack and a sustain.

Messages are indexed by step and age, so the number of segments need not be known. The twins work
with logarithms; the compiled loops rescale at each step instead.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from numpy import ndarray as Array
from numpy.random import Generator

from amtzoo.inference.compile.op import helper, kernel

NEGLIGIBLE = 1e-280  # a filtered probability below this is dropped: denormal numbers are slow


class SegmentTables(NamedTuple):
    """The parameters of a semi-Markov chain."""

    initial: Array  # contexts x states
    transitions: Array  # contexts x from x to
    context: Array  # steps: the tables from which a segment that begins there takes its state
    durations: Array  # phases x states x longest: the probability of lasting 1, 2, ... steps
    phase: Array  # steps: the table from which a segment that begins there takes its length


class _Logs:
    """The twins' view of a model: a Markov chain over (age, state), in logarithms."""

    def __init__(self, loglik: Array, prior: SegmentTables) -> None:
        initial, transitions, self.context, durations, phase = prior
        ages = np.arange(durations.shape[2])
        lasts = np.cumsum(durations[..., ::-1], 2)[..., ::-1]
        began = phase[np.maximum(np.arange(len(loglik))[:, None] - ages, 0)]
        with np.errstate(divide="ignore"):
            self.initial, self.transitions = np.log(initial[self.context[0]]), np.log(transitions)
            so_far = np.log(np.maximum(lasts, 1e-300))
            self.ends = (np.log(durations) - so_far)[began, :, ages]
            self.stays = (np.log(lasts[..., 1:]) - so_far[..., :-1])[began[:, :-1], :, ages[:-1]]
        self.loglik = loglik[:, np.minimum(ages, loglik.shape[1] - 1)]

    def forward(self, combine: np.ufunc) -> Array:
        joint = np.full(self.loglik.shape, -np.inf)
        joint[0, 0] = self.initial + self.loglik[0, 0]
        for n in range(1, len(joint)):
            ended = combine.reduce(joint[n - 1] + self.ends[n - 1])
            joint[n, 0] = combine.reduce(ended[:, None] + self.transitions[self.context[n]])
            joint[n, 1:] = joint[n - 1, :-1] + self.stays[n - 1]
            joint[n] += self.loglik[n]
        return joint

    def backward(self, joint: Array, choose: Any) -> Array:
        path, n = np.empty((len(joint), 2), np.int64), len(joint) - 1
        scores = joint[n]
        while n >= 0:
            age, state = divmod(int(choose(scores.ravel())), joint.shape[2])
            path[n - age : n + 1, 0], path[n - age : n + 1, 1] = state, np.arange(age + 1)
            n -= age + 1
            scores = joint[n] + self.ends[n] + self.transitions[self.context[n + 1], :, state]
        return path


@helper
def _hazards(durations: Array) -> tuple[Array, Array]:
    """The probabilities that a segment of each age ends, and goes on: phases x ages x states."""
    phases, states, longest = durations.shape
    ends, stays = np.zeros((phases, longest, states)), np.zeros((phases, longest, states))
    for p in range(phases):
        for k in range(states):
            later = 0.0
            for d in range(longest - 1, -1, -1):
                lasts = later + durations[p, k, d]
                if lasts > 0.0:
                    ends[p, d, k], stays[p, d, k] = durations[p, k, d] / lasts, later / lasts
                later = lasts
    return ends, stays


@helper
def _weigh(table: Array, loglik: Array, likelihood: Array) -> float:
    """Turn one step's predicted table into its filtered one; return the data's log probability."""
    longest, states = table.shape
    last = len(loglik) - 1
    likelihood[:] = 0.0
    for d in range(longest):
        a = min(d, last)
        for k in range(states):
            likelihood[a, k] += table[d, k]
    top, total = -1e300, 0.0
    for a in range(last + 1):
        for k in range(states):
            if likelihood[a, k] > 0.0:  # what cannot be reached must not set the scale
                top = max(top, loglik[a, k])
    for a in range(last + 1):
        for k in range(states):
            mass = likelihood[a, k]
            likelihood[a, k] = math.exp(min(loglik[a, k] - top, 0.0))
            total += mass * likelihood[a, k]
    scale = 1.0 / total
    for d in range(longest):
        a = min(d, last)
        for k in range(states):
            share = table[d, k] * (likelihood[a, k] * scale)
            table[d, k] = share if share > NEGLIGIBLE else 0.0
    return top + math.log(total)


@helper
def _filter(loglik: Array, prior: SegmentTables, ends: Array, stays: Array) -> tuple[Array, float]:
    """p(age, state at n | data up to n) for each n, and the log probability of all the data."""
    initial, transitions, context, _, phase = prior
    steps, ages, states = loglik.shape
    longest = ends.shape[1]
    filtered = np.zeros((steps, longest, states))
    likelihood, ended, evidence = np.empty((ages, states)), np.empty(states), 0.0
    for k in range(states):
        filtered[0, 0, k] = initial[context[0], k]
    for n in range(steps):
        evidence += _weigh(filtered[n], loglik[n], likelihood)
        if n + 1 == steps:
            break
        now, ahead, moves = filtered[n], filtered[n + 1], transitions[context[n + 1]]
        ended[:] = 0.0
        for d in range(min(longest, n + 1)):
            p = phase[n - d]
            for k in range(states):
                ended[k] += now[d, k] * ends[p, d, k]
            if d + 1 < longest:
                for k in range(states):
                    ahead[d + 1, k] = now[d, k] * stays[p, d, k]
        for i in range(states):
            share = ended[i]
            for k in range(states):
                ahead[0, k] += share * moves[i, k]
    return filtered, evidence


def _evidence(loglik: Array, prior: SegmentTables) -> Array:
    return np.logaddexp.reduce(_Logs(loglik, prior).forward(np.logaddexp)[-1].ravel())[None]


@kernel(pt.dvector, twin=_evidence)
def log_evidence(loglik: Array, prior: SegmentTables) -> Array:
    """The log probability of the data, summed over all paths, as a vector of one."""
    ends, stays = _hazards(prior.durations)
    return np.full(1, _filter(loglik, prior, ends, stays)[1])


def _sample_segments(rng: Generator, loglik: Array, prior: SegmentTables) -> tuple[Any, ...]:
    def choose(scores: Array) -> Any:
        cumulative = np.cumsum(np.exp(scores - scores.max()))
        return cumulative.searchsorted(rng.random() * cumulative[-1], "right")

    logs = _Logs(loglik, prior)
    return rng, logs.backward(logs.forward(np.logaddexp), choose)


@kernel(pt.lmatrix, twin=_sample_segments, random=True)
def sample_segments(rng: Generator, loglik: Array, prior: SegmentTables) -> tuple[Any, ...]:
    """An exact draw from p(path | all data), by forward filtering and backward sampling."""
    _, transitions, context, durations, phase = prior
    ends, stays = _hazards(durations)
    weights, _ = _filter(loglik, prior, ends, stays)
    steps, longest, states = weights.shape
    path, n = np.empty((steps, 2), np.int64), steps - 1
    while n >= 0:
        total, age, state = 0.0, 0, 0
        for d in range(min(longest, n + 1)):
            for k in range(states):
                if n + 1 < steps:
                    move = transitions[context[n + 1], k, path[n + 1, 0]]
                    weights[n, d, k] *= ends[phase[n - d], d, k] * move
                total += weights[n, d, k]
        u = rng.random() * total
        for d in range(min(longest, n + 1)):
            for k in range(states):
                if u >= 0.0 and weights[n, d, k] > 0.0:
                    age, state, u = d, k, u - weights[n, d, k]
        for d in range(age + 1):
            path[n - age + d, 0], path[n - age + d, 1] = state, d
        n -= age + 1
    return rng, path


def _smooth_segments(loglik: Array, prior: SegmentTables) -> Array:
    logs = _Logs(loglik, prior)
    joint = logs.forward(np.logaddexp)
    later = np.zeros_like(joint)
    for n in range(len(joint) - 2, -1, -1):
        ahead = later[n + 1] + logs.loglik[n + 1]
        begins = np.logaddexp.reduce(logs.transitions[logs.context[n + 1]] + ahead[0], 1)
        later[n] = logs.ends[n] + begins
        later[n, :-1] = np.logaddexp(later[n, :-1], logs.stays[n] + ahead[1:])
    return np.exp(joint + later - np.logaddexp.reduce(joint[-1].ravel()))


@kernel(pt.dtensor3, twin=_smooth_segments)
def smooth_segments(loglik: Array, prior: SegmentTables) -> Array:
    """p(age, state at n | all data): steps x longest x states."""
    _, transitions, context, durations, phase = prior
    ends, stays = _hazards(durations)
    marginals, _ = _filter(loglik, prior, ends, stays)
    steps, longest, states = marginals.shape
    ended, ratio = np.empty(states), np.empty(states)
    for n in range(steps - 2, -1, -1):
        now, ahead, moves = marginals[n], marginals[n + 1], transitions[context[n + 1]]
        ended[:], ratio[:] = 0.0, 0.0
        for d in range(min(longest, n + 1)):
            for i in range(states):
                ended[i] += now[d, i] * ends[phase[n - d], d, i]
        for k in range(states):
            predicted = 0.0
            for i in range(states):
                predicted += ended[i] * moves[i, k]
            for i in range(states):
                ratio[i] += moves[i, k] * (ahead[0, k] / max(predicted, 1e-300))
        # A segment either ends here, or is one step older at the next.
        for d in range(min(longest, n + 1)):
            for i in range(states):
                now[d, i] *= ends[phase[n - d], d, i] * ratio[i]
                if d + 1 < longest:
                    now[d, i] += ahead[d + 1, i]
    return marginals


def _best_segments(loglik: Array, prior: SegmentTables) -> Array:
    logs = _Logs(loglik, prior)
    return logs.backward(logs.forward(np.maximum), np.argmax)


@helper
def _log(table: Array) -> Array:
    """A finite floor stands for the logarithm of 0, as fast arithmetic assumes no infinities."""
    logs = np.empty(table.shape)
    for i in range(table.shape[0]):
        for j in range(table.shape[1]):
            for k in range(table.shape[2]):
                logs[i, j, k] = math.log(table[i, j, k]) if table[i, j, k] > 0.0 else -1e200
    return logs


@kernel(pt.lmatrix, twin=_best_segments)
def best_segments(loglik: Array, prior: SegmentTables) -> Array:
    """The most probable path (Viterbi)."""
    initial, transitions, context, durations, phase = prior
    ends, stays = _hazards(durations)
    ends, stays, moves = _log(ends), _log(stays), _log(transitions)
    steps, ages, states = loglik.shape
    longest = ends.shape[1]
    best = np.full((steps, longest, states), -1e250)
    for k in range(states):
        if initial[context[0], k] > 0.0:
            best[0, 0, k] = math.log(initial[context[0], k]) + loglik[0, 0, k]
    for n in range(1, steps):
        for i in range(states):
            ended = -1e250
            for d in range(min(longest, n)):
                p = phase[n - 1 - d]
                ended = max(ended, best[n - 1, d, i] + ends[p, d, i])
                if d + 1 < longest:
                    emitted = loglik[n, min(d + 1, ages - 1), i]
                    best[n, d + 1, i] = best[n - 1, d, i] + stays[p, d, i] + emitted
            for k in range(states):
                score = ended + moves[context[n], i, k] + loglik[n, 0, k]
                best[n, 0, k] = max(best[n, 0, k], score)
    path, n = np.empty((steps, 2), np.int64), steps - 1
    while n >= 0:
        top, age, state = -1e300, 0, 0
        for d in range(min(longest, n + 1)):
            for k in range(states):
                score = best[n, d, k]
                if n + 1 < steps:
                    score += ends[phase[n - d], d, k] + moves[context[n + 1], k, path[n + 1, 0]]
                if score > top:
                    top, age, state = score, d, k
        for d in range(age + 1):
            path[n - age + d, 0], path[n - age + d, 1] = state, d
        n -= age + 1
    return path
