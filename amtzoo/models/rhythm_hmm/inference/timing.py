"""Distributions of timed events: chains that wait at loose events, and the events themselves."""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy import ndarray as Array
from numpy.random import Generator
from pytensor import scan

from amtzoo.inference.compile.distribution import ChainRV
from amtzoo.inference.compile.graph import Tensor


class _HeldChainRV(ChainRV):
    name, signature, dtype = "held_chain", "(c),(c,c),(n)->(n)", "int64"

    @staticmethod
    def draw(rng: Generator, initial: Array, transitions: Array, lag: Array) -> Array:
        path = np.empty(len(lag), np.int64)
        for n in range(len(path)):
            cumulative = np.cumsum(transitions[path[n - 1]] if n else initial)
            drawn = np.searchsorted(cumulative, rng.random() * cumulative[-1], "right")
            path[n] = path[n - 1] if n and lag[n] else drawn
        return path


class HeldChain(pm.Discrete):
    """A Markov chain that moves where `lag` is 0, and elsewhere stays as it was."""

    rv_op = _HeldChainRV()

    @classmethod
    def dist(cls, initial: Tensor, transitions: Tensor, lag: Tensor, **kwargs: Any) -> Tensor:
        return super().dist([pt.as_tensor(initial), pt.as_tensor(transitions), lag], **kwargs)

    def support_point(rv, size: Any, initial: Tensor, transitions: Tensor, lag: Tensor) -> Tensor:
        def advance(held: Tensor, state: Tensor, table: Tensor) -> Tensor:
            return pt.switch(held, state, table[state].argmax())

        first = initial.argmax()
        rest = scan(advance, [lag[1:]], [first], [transitions], return_updates=False)
        return pt.concatenate([first[None], rest])

    def logp(path: Tensor, initial: Tensor, transitions: Tensor, lag: Tensor) -> Tensor:
        before, after = path[:-1], path[1:]
        steps = pt.switch(lag[1:], pt.eq(before, after), transitions[before, after])
        return pt.log(initial[path[0]]) + pt.log(steps).sum()


class Timing(NamedTuple):
    """The parameters of `Events`."""

    lag: Tensor  # loose events since the last anchor, this one included; 0 at an anchor
    place: Tensor
    tempo: Tensor
    lengths: Tensor  # ticks from one place to another
    periods: Tensor  # events x tempi: seconds a tick
    spreads: Tensor  # of an interval at each tempo, as a share of its length
    noise: Tensor  # the spread of any interval in seconds, and odd degrees of freedom
    marks: Tensor  # places x marks: probabilities at an anchor
    loose_marks: Tensor
    loose_gaps: Tensor  # a mixture of exponentials: rows of weight and mean in seconds

    def ticks(self) -> Tensor:
        """The length of the move into each event; 0 for the first, and for a loose one."""
        moved = self.lengths[self.place[:-1], self.place[1:]] * pt.eq(self.lag[1:], 0)
        return pt.concatenate([pt.zeros(1, moved.dtype), moved])

    def loose_gap_density(self, gaps: Tensor) -> Tensor:
        weight, mean = self.loose_gaps[:, 0], self.loose_gaps[:, 1]
        return (weight / mean * pt.exp(-pt.abs(gaps)[:, None] / mean)).sum(1) * (gaps >= 0)


class _EventsRV(ChainRV):
    # An event has as many numbers as `noise` has: two.
    signature = "(n),(n),(n),(s,s),(n,j),(j),(c),(s,a),(a),(m,c)->(n,c)"
    name, dtype = "events", "float64"

    @staticmethod
    def draw(
        rng: Generator, lag: Array, place: Array, tempo: Array, lengths: Array, periods: Array,
        spreads: Array, noise: Array, marks: Array, loose_marks: Array, loose_gaps: Array,
    ) -> Array:  # fmt: skip
        events, waited = np.empty((len(lag), 2)), 0.0
        for n in range(len(lag)):
            if n == 0 or lag[n]:
                kind = np.searchsorted(np.cumsum(loose_gaps[:-1, 0]), rng.random())
                events[n, 0] = rng.exponential(loose_gaps[kind, 1])
            else:
                mean = lengths[place[n - 1], place[n]] * periods[n, tempo[n]]
                scale = np.hypot(noise[0], spreads[tempo[n]] * mean)
                events[n, 0] = mean + scale * rng.standard_t(noise[1]) - waited
            waited = waited + events[n, 0] if lag[n] else 0.0
            cumulative = np.cumsum(loose_marks) if lag[n] else np.cumsum(marks[place[n]])
            events[n, 1] = np.searchsorted(cumulative[:-1], rng.random())
        return events


class Events(pm.Continuous):
    """Rows of the seconds since the event before, and a mark.

    An anchor follows the last anchor by a Student-t interval around the length of its move at its
    tempo. A loose event follows the event before by a gap of its own, and so does the first.
    """

    rv_op = _EventsRV()

    @classmethod
    def dist(cls, *timing: Tensor, **kwargs: Any) -> Tensor:
        return super().dist([pt.as_tensor(x) for x in Timing(*timing)], **kwargs)

    def support_point(rv, size: Any, lag: Tensor, *others: Tensor) -> Tensor:
        return pt.zeros((lag.shape[0], 2))

    def logp(events: Tensor, *parameters: Tensor) -> Tensor:
        given, gaps, mark = Timing(*parameters), events[:, 0], events[:, 1].astype("int64")
        lag, tempo, times = given.lag, given.tempo[1:], pt.cumsum(gaps)
        n = pt.arange(1, gaps.shape[0])
        mean = given.ticks()[1:] * given.periods[n, tempo]
        scale = pt.sqrt(given.noise[0] ** 2 + (given.spreads[tempo] * mean) ** 2)
        interval = times[1:] - times[n - 1 - lag[:-1]]
        anchored = pm.logp(pm.StudentT.dist(given.noise[1], mu=mean, sigma=scale), interval)
        loose = pt.log(given.loose_gap_density(gaps))
        marked = pt.switch(lag, given.loose_marks[mark], given.marks[given.place, mark])
        return loose[0] + pt.switch(lag[1:], loose[1:], anchored).sum() + pt.log(marked).sum()
