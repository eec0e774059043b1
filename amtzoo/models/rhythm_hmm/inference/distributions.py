"""The distributions of rhythm-hmm. The paper describes them in words only, so they are ours.

An event is a chord as it was played. It is an anchor, an onset of the score, or it is loose: an
ornament, the rest of a spread chord, or an extra note.
"""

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
    """A Markov chain that moves at anchors, and at loose events stays as it was.

    Its value has a state from 0 to `states - 1` for each event. In rhythm-hmm, a state of `place`
    indexes the constants `meter_of` and `position`, and one of `tempo` indexes `beat_seconds`.

    Parameters
    ----------
    initial : (states,)
        The probabilities of the first event's state.
    transitions : (states, states)
        Those of a move from each row's state to each column's.
    lag : (events,)
        0 at an anchor. At a loose event, how many events back the last anchor lies.

    Examples
    --------
    >>> chain = HeldChain.dist([1.0, 0.0], [[0.0, 1.0], [1.0, 0.0]], np.array([0, 0, 1, 0]))
    >>> pm.draw(chain, mode="FAST_COMPILE").tolist()
    [0, 1, 1, 0]
    """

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
        state = pt.clip(path, 0, initial.shape[0] - 1)
        before, after = state[:-1], state[1:]
        steps = pt.switch(lag[1:], pt.eq(before, after), transitions[before, after])
        logp = pt.log(initial[state[0]]) + pt.log(steps).sum()
        return pt.switch(pt.eq(state, path).all(), logp, -np.inf)


class Timing(NamedTuple):
    """The parameters of `Events`, in order.

    Attributes
    ----------
    lag : (events,)
        0 at an anchor. At a loose event, how many events back the last anchor lies.
    place, tempo : (events,)
        The states of the rhythm Q and of the tempo R.
    lengths : (places, places)
        The note value of each move, in ticks.
    periods : (events, tempi)
        Seconds a tick.
    spreads : (tempi,)
        The spread of an interval, as a share of its length.
    noise : (2,)
        The spread of any interval in seconds, and the degrees of freedom of Student's t.
    accents : (places, grades)
        The probabilities of an anchor's accent.
    loose_accents : (grades,)
        Those of a loose event's.
    loose_gaps : (kinds, 2)
        A mixture of exponentials: rows of weight, and mean in seconds.
    """

    lag: Tensor
    place: Tensor
    tempo: Tensor
    lengths: Tensor
    periods: Tensor
    spreads: Tensor
    noise: Tensor
    accents: Tensor
    loose_accents: Tensor
    loose_gaps: Tensor

    def ticks(self) -> Tensor:
        """The length of the move into each event; 0 for the first, and for a loose one."""
        moved = self.lengths[self.place[:-1], self.place[1:]] * pt.eq(self.lag[1:], 0)
        return pt.concatenate([pt.zeros(1, moved.dtype), moved])

    def loose_gap_density(self, gaps: Tensor) -> Tensor:
        """The density of each gap, in seconds, if the event after it is loose."""
        weight, mean = self.loose_gaps[:, 0], self.loose_gaps[:, 1]
        return (weight / mean * pt.exp(-pt.abs(gaps)[:, None] / mean)).sum(1) * (gaps >= 0)


class _EventsRV(ChainRV):
    # An event has as many numbers as `noise` has: two.
    signature = "(n),(n),(n),(s,s),(n,j),(j),(c),(s,a),(a),(m,c)->(n,c)"
    name, dtype = "events", "float64"

    @staticmethod
    def draw(
        rng: Generator, lag: Array, place: Array, tempo: Array, lengths: Array, periods: Array,
        spreads: Array, noise: Array, accents: Array, loose_accents: Array, loose_gaps: Array,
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
            cumulative = np.cumsum(loose_accents) if lag[n] else np.cumsum(accents[place[n]])
            events[n, 1] = np.searchsorted(cumulative[:-1], rng.random())
        return events


class Events(pm.Continuous):
    """P(X | Q, R): a row for each event, of the seconds since the one before, and an accent.

    The accent is a grade from 0 to `grades - 1`, stored as a float. An anchor follows the last
    anchor by a Student-t interval around its move's note value at its tempo. A loose event follows
    the event before by a gap of its own, and so does the first.

    Parameters
    ----------
    *timing
        The fields of a `Timing`.
    """

    rv_op = _EventsRV()

    @classmethod
    def dist(cls, *timing: Tensor, **kwargs: Any) -> Tensor:
        return super().dist([pt.as_tensor(x) for x in Timing(*timing)], **kwargs)

    def support_point(rv, size: Any, lag: Tensor, *others: Tensor) -> Tensor:
        return pt.zeros((lag.shape[0], 2))

    def logp(events: Tensor, *parameters: Tensor) -> Tensor:
        given, gaps = Timing(*parameters), events[:, 0]
        accent = pt.clip(events[:, 1].astype("int64"), 0, given.loose_accents.shape[0] - 1)
        lag, tempo, times = given.lag, given.tempo[1:], pt.cumsum(gaps)
        n = pt.arange(1, gaps.shape[0])
        mean = given.ticks()[1:] * given.periods[n, tempo]
        scale = pt.sqrt(given.noise[0] ** 2 + (given.spreads[tempo] * mean) ** 2)
        interval = times[1:] - times[n - 1 - lag[:-1]]
        anchored = pm.logp(pm.StudentT.dist(given.noise[1], mu=mean, sigma=scale), interval)
        # An anchor's gap may have no density as a loose one's, which must not reach a gradient.
        is_loose = lag[0].set(1) > 0
        loose = pt.log(pt.switch(is_loose, given.loose_gap_density(gaps), 1.0))
        accented = pt.switch(lag, given.loose_accents[accent], given.accents[given.place, accent])
        logp = loose[0] + pt.switch(lag[1:], loose[1:], anchored).sum() + pt.log(accented).sum()
        return pt.switch(pt.eq(accent, events[:, 1]).all(), logp, -np.inf)
