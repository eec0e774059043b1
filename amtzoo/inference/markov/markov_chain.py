"""The Markov chain as a PyMC distribution."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy import ndarray as Array
from numpy.random import Generator

from amtzoo.inference.compile.distribution import ChainRV
from amtzoo.inference.compile.graph import Tensor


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
    """A path of `steps` states, from `initial` probabilities and from x to `transitions`."""

    rv_op = _MarkovChainRV()

    @classmethod
    def dist(cls, initial: Tensor, transitions: Tensor, steps: Tensor, **kwargs: Any) -> Tensor:
        parameters = [pt.as_tensor(initial), pt.as_tensor(transitions), pt.arange(steps)]
        return super().dist(parameters, **kwargs)

    def support_point(rv, size: Any, initial: Tensor, transitions: Tensor, steps: Tensor) -> Tensor:
        return pt.zeros_like(steps)

    def logp(path: Tensor, initial: Tensor, transitions: Tensor, steps: Tensor) -> Tensor:
        return pt.log(initial[path[0]]) + pt.log(transitions[path[:-1], path[1:]]).sum()
