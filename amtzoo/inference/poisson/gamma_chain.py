"""The gamma Markov chain, a prior for gains that change smoothly."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy import ndarray as Array
from numpy.random import Generator

from amtzoo.inference.compile.distribution import ChainRV
from amtzoo.inference.compile.graph import Tensor


class _GammaChainRV(ChainRV):
    name, signature, dtype = "gamma_chain", "(),(),(n)->(n)", "float64"

    @staticmethod
    def draw(rng: Generator, tie: Any, mean: Any, steps: Array) -> Array:
        links, before = np.empty(len(steps)), 1 / mean
        for i in range(len(links)):
            links[i] = before = rng.standard_gamma(tie) / (tie * before)
        return links


class GammaChain(pm.Continuous):
    r"""The gamma Markov chain of Cemgil and Dikmen (2007): `2 * length - 1` positive links.

    .. math:: x_i \sim \operatorname{Gamma}(a, \text{rate} = a x_{i-1}), \quad x_{-1} = 1 / m

    The even links, `links[::2]`, are a smooth sequence, and they alone may enter a rate that
    `FactorStep` samples. The odd links are auxiliary variables that tie them together.

    Parameters
    ----------
    tie : positive scalar
        The shape a. The larger it is, the smoother the sequence.
    mean : positive scalar
        The mean m of the first link.
    length : int or scalar tensor
        The number of even links.

    Examples
    --------
    >>> links = pm.draw(GammaChain.dist(1e9, 2.0, 3), mode="FAST_COMPILE")
    >>> links.round(2)
    array([2. , 0.5, 2. , 0.5, 2. ])
    """

    rv_op = _GammaChainRV()

    @classmethod
    def dist(cls, tie: Tensor, mean: Tensor, length: Tensor, **kwargs: Any) -> Tensor:
        scalars = [pt.as_tensor(x).astype("float64") for x in (tie, mean)]
        return super().dist([*scalars, pt.arange(2 * length - 1)], **kwargs)

    def support_point(rv, size: Any, tie: Tensor, mean: Tensor, steps: Tensor) -> Tensor:
        return pt.switch(steps % 2, 1 / mean, mean)

    def logp(links: Tensor, tie: Tensor, mean: Tensor, steps: Tensor) -> Tensor:
        positive = pt.switch(links > 0, links, 1.0)  # any other link's own density is 0
        before = pt.concatenate([(1 / mean)[None], positive[:-1]])
        return pm.logp(pm.Gamma.dist(tie, tie * before), links).sum()
