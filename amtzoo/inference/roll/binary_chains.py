"""A two-state Markov chain for each column of a binary roll."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy import ndarray as Array
from numpy.random import Generator

from amtzoo.inference.compile.distribution import ChainRV
from amtzoo.inference.compile.graph import Tensor


class _BinaryChainsRV(ChainRV):
    name, signature, dtype = "binary_chains", "(n,k),(n,k)->(n,k)", "int8"

    @staticmethod
    def draw(rng: Generator, start: Array, stay: Array) -> Array:
        cells = np.zeros(start.shape, np.int8)
        for n in range(start.shape[0]):
            for k in range(start.shape[1]):
                was_on = n > 0 and cells[n - 1, k] == 1
                cells[n, k] = rng.random() < (stay[n, k] if was_on else start[n, k])
        return cells


def previous(cells: Tensor) -> Tensor:
    """Each cell's predecessor in its chain; before the first row all are 0."""
    return pt.concatenate([pt.zeros_like(cells[:1]), cells[:-1]])


class BinaryChains(pm.Discrete):
    r"""A roll whose columns are two-state Markov chains: 0 is silence, and 1 is sound.

    .. math::
        p(s_{nk} = 1) = \text{stay}_{nk} \, s_{n-1,k} + \text{start}_{nk} \, (1 - s_{n-1,k})

    Before the first row, every pitch is silent.

    Parameters
    ----------
    start, stay : tensors, units x pitches
        The probability of a 1 after a 0, and after a 1.

    Examples
    --------
    >>> blinks = BinaryChains.dist(np.ones((3, 1)), np.zeros((3, 1)))
    >>> pm.draw(blinks, mode="FAST_COMPILE").ravel().tolist()
    [1, 0, 1]
    """

    rv_op = _BinaryChainsRV()

    @classmethod
    def dist(cls, start: Tensor, stay: Tensor, **kwargs: Any) -> Tensor:
        return super().dist([pt.as_tensor(start), pt.as_tensor(stay)], **kwargs)

    def support_point(rv, size: Any, start: Tensor, stay: Tensor) -> Tensor:
        return pt.zeros_like(start, dtype="int8")

    def logp(cells: Tensor, start: Tensor, stay: Tensor) -> Tensor:
        return pm.logp(pm.Bernoulli.dist(pt.switch(previous(cells), stay, start)), cells).sum()
