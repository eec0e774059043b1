"""β-NMD: activations that minimise a β-divergence from the data, with the dictionary fixed."""

from collections.abc import Sequence
from typing import Any

import pytensor.tensor as pt

from amtzoo.inference.compile.graph import Tensor
from amtzoo.inference.compile.step import TINY, Step, Update
from amtzoo.inference.poisson.likelihood import Factors


def beta_divergence(factors: Factors, beta: float) -> Tensor:
    data, rate = factors.data.astype("float64"), pt.dot(factors.gains, factors.spectra)
    terms = data**beta + rate ** (beta - 1) * ((beta - 1) * rate - beta * data)
    return (factors.mask * terms).sum() / (beta * (beta - 1))


class BetaUpdate(Step):
    """The multiplicative update, which never raises the divergence for β from 0 to 2."""

    def __init__(
        self, vars: Sequence[Tensor], factors: Factors, beta: float, **options: Any
    ) -> None:
        self.factors, self.beta = factors, beta
        super().__init__(vars, **options)

    def update(self, update: Update, *rvs: Tensor) -> None:
        (level, share), factors = rvs, self.factors
        rate = pt.dot(factors.gains, factors.spectra)
        weighted = factors.mask * rate ** (self.beta - 1)
        wanted = pt.dot(weighted * factors.data / rate, factors.spectra.T)
        offered = pt.dot(weighted, factors.spectra.T)
        gains = update.now(pt.maximum(factors.gains * wanted / (offered + TINY), TINY))
        update.set(level, gains.sum(1))
        update.set(share, gains / gains.sum(1, keepdims=True))
