"""The Markov chain as a PyMC distribution."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy import ndarray as Array
from numpy.random import Generator

from amtzoo.inference.compile.distribution import ChainRV
from amtzoo.inference.compile.graph import Tensor
from amtzoo.inference.markov.hmm_kernels import viterbi


class _MarkovChainRV(ChainRV):
    name, signature, dtype = "markov_chain", "(c),(c,c),(n)->(n)", "int64"

    @staticmethod
    def draw(rng: Generator, initial: Array, transitions: Array, steps: Array) -> Array:
        path = np.empty(len(steps), np.int64)
        for n in range(len(path)):
            cumulative = np.cumsum(transitions[path[n - 1]] if n else initial)
            path[n] = np.searchsorted(cumulative, rng.random() * cumulative[-1], "right")
        return path


class MarkovChain(pm.Discrete):
    r"""A path of states, numbered from 0.

    .. math:: p(z) = \pi_{z_0} \prod_{n \ge 1} A_{z_{n-1} z_n}

    Parameters
    ----------
    initial : tensor, states
        The probabilities π of the first state.
    transitions : tensor, states x states
        The probabilities A of moving from the row's state to the column's.
    steps : int or scalar tensor
        The length of the path.

    Examples
    --------
    >>> turns = MarkovChain.dist([0.0, 1.0], [[0.0, 1.0], [1.0, 0.0]], 4)
    >>> pm.draw(turns, mode="FAST_COMPILE")
    array([1, 0, 1, 0])
    """

    rv_op = _MarkovChainRV()

    @classmethod
    def dist(cls, initial: Tensor, transitions: Tensor, steps: Tensor, **kwargs: Any) -> Tensor:
        parameters = [pt.as_tensor(initial), pt.as_tensor(transitions), pt.arange(steps)]
        return super().dist(parameters, **kwargs)

    def support_point(rv, size: Any, initial: Tensor, transitions: Tensor, steps: Tensor) -> Tensor:
        loglik = pt.zeros((steps.shape[0], initial.shape[0]))
        return viterbi(loglik, initial.astype("float64"), transitions.astype("float64"))

    def logp(path: Tensor, initial: Tensor, transitions: Tensor, steps: Tensor) -> Tensor:
        state = pt.clip(path, 0, initial.shape[0] - 1)
        logp = pt.log(initial[state[0]]) + pt.log(transitions[state[:-1], state[1:]]).sum()
        return pt.switch(pt.eq(state, path).all(), logp, -np.inf)
