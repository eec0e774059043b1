"""Forward filtering and backward sampling for the rhythm HMM of section 3.3.

The paper describes this model in words, so the recursion is ours. Places and tempi move
independently, and only at anchors. With s a place, j a tempo, and m the anchor before n,

    α[n, s, j] = accents[n, s] Σ_m runs[n, n - 1 - m] Σ_r moves[r, s]
        StudentT(times[n] - times[m]; lengths[r, s] periods[n, j]) Σ_i α[m, r, i] drift[i, j]

so an event costs places x tempi x (moves + tempi). Viterbi has maxima in place of the sums.
Nothing is approximated, except that a place is dropped while it holds under NEGLIGIBLE of α[n].
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from numpy import ndarray as Array
from numpy.random import Generator
from scipy import stats

from amtzoo.inference.compile.graph import Tensor
from amtzoo.inference.compile.op import helper, kernel

NEGLIGIBLE = 1e-30  # of a message's total; single precision ends soon after
NO_PATH = -1  # fills the paths if none has a positive probability


class Trellis(NamedTuple):
    """The data and the parameters of the HMM.

    Attributes
    ----------
    times : (events,)
        Seconds.
    runs : (events + 1, lags)
        The probability that an event is an anchor after so many loose ones, times the likelihood
        of those. The last row is for the loose events that follow the last anchor.
    accents : (events, places)
        The likelihood of an anchor's accent.
    initial, moves : (places,) and (places, places)
        The probabilities of the first place, and of each move.
    lengths : (places, places)
        Each move's note value, in ticks.
    initial_tempo, drift : (tempi,) and (tempi, tempi)
        The probabilities of the first tempo, and of each change.
    periods : (events, tempi)
        Seconds a tick.
    spreads : (events, tempi)
        The spread of an interval, as a share of its length.
    noise : (2,)
        The spread of any interval in seconds, and the degrees of freedom.
    place_factors, tempo_factors : (events, places) and (events, tempi)
        Further factors of each state at each event, loose or not. Both have no rows if unused.
    best : scalar
        1 for Viterbi, and 0 for sampling.
    """

    times: Tensor
    runs: Tensor
    accents: Tensor
    initial: Tensor
    moves: Tensor
    lengths: Tensor
    initial_tempo: Tensor
    drift: Tensor
    periods: Tensor
    spreads: Tensor
    noise: Tensor
    place_factors: Tensor
    tempo_factors: Tensor
    best: Tensor


class Messages(NamedTuple):
    """α[n] = `values[n] * exp(scales[n])`: p(data up to n, n is an anchor, its place and tempo).

    Only the places that are `live` are written, so those that the data have ruled out cost neither
    time nor memory. The shapes are events x places x tempi, events x places, and events.
    """

    values: Tensor
    live: Tensor
    scales: Tensor


def _interval_density(gap: Any, mean: Array, spread: Array, noise: Array) -> Array:
    return stats.t.pdf(gap, noise[1], mean, np.hypot(noise[0], spread * mean))


def _held(trellis: Trellis, message: Array, m: int, n: int) -> Array:
    """α[m] with the factors of the events from m to n - 1, which share its state."""
    if not len(trellis.place_factors):
        return message
    return message * np.outer(
        trellis.place_factors[m:n].prod(0), trellis.tempo_factors[m:n].prod(0)
    )


@helper
def _hold(trellis: Trellis, message: Array, m: int, n: int, place: int, out: Array) -> None:
    """One place's row of `_held`."""
    for j in range(len(out)):
        out[j] = message[j]
    for event in range(m, min(n, len(trellis.place_factors))):
        for j in range(len(out)):
            out[j] *= trellis.place_factors[event, place] * trellis.tempo_factors[event, j]


@helper
def _student(gap: float, mean: float, spread: float, jitter: float, degrees: float) -> float:
    """Student's t without its constant factor."""
    variance, power = jitter * jitter + (spread * mean) ** 2, (degrees + 1) / 2
    base = 1.0 + (gap - mean) ** 2 / (degrees * variance)
    # A whole power, which odd degrees of freedom give, is several times as fast.
    return (base ** -int(power) if power == int(power) else base**-power) / variance**0.5


@helper
def _student_constant(degrees: float) -> float:
    log_ratio = math.lgamma((degrees + 1) / 2) - math.lgamma(degrees / 2)
    return math.exp(log_ratio) / math.sqrt(degrees * math.pi)


def _filter_events(trellis: Trellis) -> tuple[Array, Array, Array]:
    times, runs, moves, drift = trellis.times, trellis.runs, trellis.moves, trellis.drift
    combine = np.maximum if trellis.best else np.add
    alpha, scales = np.zeros((*trellis.accents.shape, len(drift))), np.zeros(len(times))
    source, target = np.nonzero(moves)
    values, value = np.unique(trellis.lengths[source, target], return_inverse=True)
    alpha[0] = np.outer(trellis.initial, trellis.initial_tempo)
    drifted: dict[int, Array] = {}  # the sum over i, by anchor
    for n in range(len(times)):
        for lag, m in enumerate(range(n - 1, max(n - 1 - runs.shape[1], -1), -1)):
            if lag == 0 or len(trellis.place_factors):
                drifted[m] = combine.reduce(_held(trellis, alpha[m], m, n)[:, :, None] * drift, 1)
            means = values[:, None] * trellis.periods[n]
            table = _interval_density(times[n] - times[m], means, trellis.spreads[n], trellis.noise)
            weight = runs[n, lag] * np.exp(scales[m] - scales[n - 1]) * moves[source, target]
            combine.at(alpha[n], target, weight[:, None] * drifted[m][source] * table[value])
        alpha[n] *= trellis.accents[n, :, None]
        total = alpha[n].sum() or 1.0  # 0 if the event cannot be an anchor
        alpha[n], scales[n] = alpha[n] / total, scales[n - 1] + np.log(total)
    return alpha.astype(np.float32), alpha.sum(2) > NEGLIGIBLE, scales


@helper
def _change_tempo(message: Array, drift: Array, best: bool, out: Array) -> None:
    """The sum over i in the recursion, or the maximum."""
    out[:] = 0.0
    for i in range(len(message)):
        share = message[i]
        if best:
            for j in range(len(out)):
                out[j] = max(out[j], share * drift[i, j])
        else:
            for j in range(len(out)):
                out[j] += share * drift[i, j]


@kernel(pt.ftensor3, pt.TensorType("bool", (None, None)), pt.dvector, twin=_filter_events)
def filter_events(trellis: Trellis) -> tuple[Array, Array, Array]:
    """The forward recursion. It returns the fields of `Messages`."""
    times, runs, accents, initial, moves, lengths, initial_tempo = trellis[:7]
    periods, spreads, (jitter, degrees) = trellis.periods, trellis.spreads, trellis.noise
    (events, places), tempi, lags = accents.shape, len(initial_tempo), runs.shape[1]
    drift, viterbi = np.ascontiguousarray(trellis.drift), trellis.best.item() == 1
    has_factors, constant = len(trellis.place_factors) > 0, _student_constant(degrees)
    alpha = np.empty((events, places, tempi), np.float32)
    live, scales = np.zeros((events, places), np.bool_), np.zeros(events)
    starts, targets = np.zeros(places + 1, np.int64), np.empty(moves.size, np.int64)
    used = np.zeros(lengths.max() + 1, np.bool_)
    for s in range(places):
        starts[s + 1] = starts[s]
        for z in range(places):
            if moves[s, z] > 0.0:
                targets[starts[s + 1]], used[lengths[s, z]] = z, True
                starts[s + 1] += 1
    drifted, now = np.empty((lags, places, tempi)), np.empty((places, tempi))
    table, held = np.empty((len(used), tempi)), np.empty(tempi)
    for n in range(events):
        for s in range(places):
            for j in range(tempi):
                now[s, j] = initial[s] * initial_tempo[j] if n == 0 else 0.0
        for lag in range(min(lags, n)):
            m = n - 1 - lag
            weight = runs[n, lag] * math.exp(scales[m] - scales[n - 1]) * constant
            if weight == 0.0:
                continue
            for value in np.flatnonzero(used):
                for j in range(tempi):
                    gap, mean = times[n] - times[m], value * periods[n, j]
                    table[value, j] = weight * _student(gap, mean, spreads[n, j], jitter, degrees)
            for place in np.flatnonzero(live[m]):
                source = drifted[m % lags, place]
                if has_factors:  # they apply before the tempo changes, and differ from lag to lag
                    _hold(trellis, alpha[m, place], m, n, place, held)
                    _change_tempo(held, drift, viterbi, source)
                for z in targets[starts[place] : starts[place + 1]]:
                    move, value = moves[place, z], lengths[place, z]
                    if viterbi:
                        for j in range(tempi):
                            now[z, j] = max(now[z, j], move * source[j] * table[value, j])
                    else:
                        for j in range(tempi):
                            now[z, j] += move * source[j] * table[value, j]
        sums = now.sum(1) * accents[n]
        total = sums.sum()  # 0 if the event cannot be an anchor
        scales[n] = scales[max(n - 1, 0)] + (math.log(total) if total > 0.0 else 0.0)
        for s in range(places):
            if sums[s] <= NEGLIGIBLE * total:
                continue
            live[n, s] = True
            for j in range(tempi):
                now[s, j] *= accents[n, s] / total
                alpha[n, s, j] = now[s, j] if now[s, j] > 1e-37 else 0.0
            _change_tempo(now[s], drift, viterbi, drifted[n % lags, s])
    return alpha, live, scales


def _trace_events(rng: Generator, messages: Messages, trellis: Trellis) -> tuple[Any, ...]:
    (alpha, live, scales), times, runs = messages, trellis.times, trellis.runs
    n = len(times)
    lags, place, tempo = (np.full(n, NO_PATH) for _ in range(3))
    while n > 0:
        earlier = np.arange(n - 1, max(n - 1 - runs.shape[1], -1), -1)
        odds = np.where(live[earlier, :, None], alpha[earlier], 0.0).astype(float)
        odds = np.array([_held(trellis, x, m, n) for x, m in zip(odds, earlier, strict=True)])
        odds *= (runs[n, : len(earlier)] * np.exp(scales[earlier] - scales[n - 1]))[:, None, None]
        if n < len(times):
            z, j, gaps = place[n], tempo[n], times[n] - times[earlier, None]
            means = trellis.lengths[:, z] * trellis.periods[n, j]
            timing = _interval_density(gaps, means, trellis.spreads[n, j], trellis.noise)
            odds *= (timing * trellis.moves[:, z])[:, :, None] * trellis.drift[:, j]
        if not odds.any():
            break
        p = odds.ravel() / odds.sum()
        index = odds.argmax() if trellis.best else rng.choice(odds.size, p=p)
        lag, s, i = np.unravel_index(index, odds.shape)
        m = n - 1 - int(lag)
        lags[m:n], place[m:n], tempo[m:n], n = np.arange(lag + 1), s, i, m
    return rng, lags, place, tempo


@kernel(pt.lvector, pt.lvector, pt.lvector, twin=_trace_events, random=True)
def trace_events(rng: Generator, messages: Messages, trellis: Trellis) -> tuple[Any, ...]:
    """Go back from anchor to anchor, for a draw of p(lag, place, tempo | events) or its mode.

    Each anchor is chosen by its term in the recursion for the next one. Returns the generator,
    and each event's lag, place and tempo, or NO_PATH.
    """
    (alpha, live, scales), times, runs = messages, trellis.times, trellis.runs
    moves, lengths, drift, periods = trellis.moves, trellis.lengths, trellis.drift, trellis.periods
    (events, places, tempi), spreads, (jitter, degrees) = (
        alpha.shape,
        trellis.spreads,
        trellis.noise,
    )
    lags, place, tempo = (
        np.full(events, NO_PATH),
        np.full(events, NO_PATH),
        np.full(events, NO_PATH),
    )
    viterbi, has_factors = trellis.best.item() == 1, len(trellis.place_factors) > 0
    cumulative, held = np.empty(runs.shape[1] * places * tempi), np.empty(tempi)
    rows = np.empty((runs.shape[1] * places, 2), np.int64)  # each one's anchor and place
    n = events
    while n > 0:
        count, total, top, pick = 0, 0.0, 0.0, 0
        z, j = place[min(n, events - 1)], tempo[min(n, events - 1)]
        for m in range(n - 1, max(n - 1 - runs.shape[1], -1), -1):
            scale = runs[n, n - 1 - m] * math.exp(scales[m] - scales[n - 1])
            for s in range(places):
                if not live[m, s] or (n < events and moves[s, z] == 0.0):
                    continue
                weight = scale
                if n < events:
                    gap, mean = times[n] - times[m], lengths[s, z] * periods[n, j]
                    weight *= moves[s, z] * _student(gap, mean, spreads[n, j], jitter, degrees)
                if has_factors:
                    _hold(trellis, alpha[m, s], m, n, s, held)
                for i in range(tempi):
                    message = held[i] if has_factors else alpha[m, s, i]
                    share = weight * message * (drift[i, j] if n < events else 1.0)
                    total += share
                    cumulative[count * tempi + i] = total
                    if share > top:
                        top, pick = share, count * tempi + i
                rows[count, 0], rows[count, 1] = m, s
                count += 1
        if top == 0.0:
            break
        if not viterbi:
            pick = int(np.searchsorted(cumulative[: count * tempi], (1.0 - rng.random()) * total))
        m = rows[pick // tempi, 0]
        for event in range(m, n):
            lags[event], place[event], tempo[event] = (
                event - m,
                rows[pick // tempi, 1],
                pick % tempi,
            )
        n = m
    return rng, lags, place, tempo
