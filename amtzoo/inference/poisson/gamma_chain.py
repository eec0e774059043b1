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
    """The gamma Markov chain of Cemgil and Dikmen: `2 * length - 1` positive links.

    The even links are a smooth sequence that starts near `mean`; the odd ones tie them together,
    the more tightly the larger `tie` is. `link[i] ~ Gamma(tie, rate = tie * link[i - 1])`.
    """

    rv_op = _GammaChainRV()

    @classmethod
    def dist(cls, tie: Tensor, mean: Tensor, length: Tensor, **kwargs: Any) -> Tensor:
        scalars = [pt.as_tensor(x).astype("float64") for x in (tie, mean)]
        return super().dist([*scalars, pt.arange(2 * length - 1)], **kwargs)

    def support_point(rv, size: Any, tie: Tensor, mean: Tensor, steps: Tensor) -> Tensor:
        return pt.switch(steps % 2, 1 / mean, mean)

    def logp(links: Tensor, tie: Tensor, mean: Tensor, steps: Tensor) -> Tensor:
        before = pt.concatenate([(1 / mean)[None], links[:-1]])
        return pm.logp(pm.Gamma.dist(tie, tie * before), links).sum()
