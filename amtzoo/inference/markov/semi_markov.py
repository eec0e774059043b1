"""The semi-Markov chain: its PyMC distribution, and its messages as functions of arrays.

`hsmm_kernels.py` gives the layout of a path and of the tables.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy import ndarray as Array
from numpy.random import Generator

from amtzoo.inference.compile.compiled import Compiled
from amtzoo.inference.compile.distribution import ChainRV
from amtzoo.inference.compile.graph import Tensor
from amtzoo.inference.compile.op import Kernel
from amtzoo.inference.markov.hsmm_kernels import best_segments, log_evidence

FIELDS = np.array(["state", "age"])  # the coordinates of a path's second dim


class _SemiMarkovRV(ChainRV):
    name, signature, dtype = "semi_markov", "(c,k),(c,k,k),(n),(p,k,d),(n)->(n,f)", "int64"

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> Any:
        return dist_params[-1].shape[-1], len(FIELDS)

    @staticmethod
    def draw(
        rng: Generator,
        initial: Array,
        transitions: Array,
        context: Array,
        durations: Array,
        phase: Array,
    ) -> Array:
        path, n = np.empty((len(phase), 2), np.int64), 0
        while n < len(path):
            odds = np.cumsum(transitions[context[n], path[n - 1, 0]] if n else initial[context[0]])
            state = np.searchsorted(odds, rng.random() * odds[-1], "right")
            odds = np.cumsum(durations[phase[n], state])
            length = np.searchsorted(odds, rng.random() * odds[-1], "right") + 1
            for age in range(min(length, len(path) - n)):
                path[n + age, 0], path[n + age, 1] = state, age
            n += length
        return path


def state_of(path: Tensor) -> Tensor:
    """The state at each step of a `SemiMarkov` path. Steps recognise its children by this.

    Examples
    --------
    >>> state_of(np.array([[4, 0], [4, 1], [2, 0]]))
    array([4, 4, 2])
    """
    return path[:, 0]


class SemiMarkov(pm.Discrete):
    r"""An explicit-duration Markov chain: segments, each with a state and a length.

    .. math:: p(z, d) = \pi_{z_0} \prod_{j \ge 1} A_{z_{j-1} z_j} \prod_j D_{z_j}(d_j)

    The value is steps x 2. Column 0, `state_of(path)`, is each step's state, numbered from 0.
    Column 1 is its age: 0 where a segment begins, then 1, 2 and so on. A state may follow itself,
    and the end of the data may cut the last segment short.

    Parameters
    ----------
    initial : tensor, contexts x states
    transitions : tensor, contexts x states x states
        From the row's state to the column's.
    context : integer tensor, steps
        The tables from which a segment that begins at each step takes its state.
    durations : tensor, phases x states x longest
        The probability of lasting 1, 2, ... steps.
    phase : integer tensor, steps
        The table from which a segment that begins at each step takes its length.

    Examples
    --------
    >>> same = np.zeros(4, int)
    >>> pairs = SemiMarkov.dist([[1.0]], [[[1.0]]], same, [[[0.0, 1.0]]], same)
    >>> pm.draw(pairs, mode="FAST_COMPILE")[:, 1]
    array([0, 1, 0, 1])
    """

    rv_op = _SemiMarkovRV()

    @classmethod
    def dist(
        cls,
        initial: Tensor,
        transitions: Tensor,
        context: Tensor,
        durations: Tensor,
        phase: Tensor,
        **kwargs: Any,
    ) -> Tensor:
        parameters = [initial, transitions, context, durations, phase]
        return super().dist([pt.as_tensor(x) for x in parameters], **kwargs)

    def support_point(rv, size: Any, *prior: Tensor) -> Tensor:
        initial, *_, phase = prior
        return best_segments(pt.zeros((phase.shape[0], 1, initial.shape[1])), *prior)

    def logp(path: Tensor, *prior: Tensor) -> Tensor:
        initial, transitions, context, durations, phase = prior
        state, age, longest = path[:, 0], path[:, 1], durations.shape[2]
        begins = pt.eq(age[1:], 0)
        goes_on = pt.eq(age[1:], age[:-1] + 1) & pt.eq(state[1:], state[:-1])
        is_path = pt.eq(age[0], 0) & (begins | goes_on).all() & (age < longest).all()
        is_path &= ((state >= 0) & (state < initial.shape[1])).all()
        state, age = pt.clip(state, 0, initial.shape[1] - 1), pt.clip(age, 0, longest - 1)
        began = phase[pt.maximum(pt.arange(age.shape[0]) - age, 0)]
        ends = durations[began[:-1], state[:-1], age[:-1]]
        moves = transitions[context[1:], state[:-1], state[1:]]
        # The last segment is only known to last at least as long as it was seen.
        lasts = (durations[began[-1], state[-1]] * (pt.arange(longest) >= age[-1])).sum()
        inner = pt.log(pt.switch(begins, ends * moves, 1.0)).sum()
        return pt.switch(is_path, pt.log(initial[context[0], state[0]] * lasts) + inner, -np.inf)


class SegmentPrior(NamedTuple):
    """The parameters of a `SemiMarkov` chain as arrays, for starts and for decoding."""

    initial: Array
    transitions: Array
    context: Array
    durations: Array
    phase: Array

    def best_path(self, loglik: Array) -> Array:
        """The most probable path, given steps x states or steps x ages x states."""
        return self._run(best_segments, loglik)

    def log_evidence(self, loglik: Array) -> float:
        """The log probability of the data, with the path summed out."""
        return float(self._run(log_evidence, loglik)[0])

    def draw(self, rng: Generator) -> Array:
        return _SemiMarkovRV.draw(rng, *self)

    def _run(self, kernel: Kernel, loglik: Array) -> Array:
        by_age = loglik[:, None] if loglik.ndim == 2 else loglik
        return _compiled(kernel)({"loglik": by_age, **self._asdict()})[0]


@cache
def _compiled(kernel: Kernel) -> Compiled:
    kinds = pt.dtensor3, pt.dmatrix, pt.dtensor3, pt.lvector, pt.dtensor3, pt.lvector
    names = "loglik", *SegmentPrior._fields
    inputs = [kind(name) for kind, name in zip(kinds, names, strict=True)]
    return Compiled(inputs, [kernel(*inputs)])
