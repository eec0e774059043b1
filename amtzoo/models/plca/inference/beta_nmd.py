"""β-NMD: activations that minimise a β-divergence from the data, with the dictionary fixed.

It is the baseline in Table I of O'Brien and Plumbley, who give no equation for it.
"""

from collections.abc import Sequence
from typing import Any

import pytensor.tensor as pt

from amtzoo.inference.compile.graph import Tensor
from amtzoo.inference.compile.step import TINY, Step, Update
from amtzoo.inference.poisson.likelihood import Factors
from amtzoo.inference.poisson.steps import require_factors


def beta_divergence(factors: Factors, beta: float) -> Tensor:
    """Σ (x^β + (β − 1) y^β − β x y^(β − 1)) / (β (β − 1)) over the observed counts x, rates y."""
    data, rate = factors.data.astype("float64"), pt.dot(factors.gains, factors.spectra)
    terms = data**beta + rate ** (beta - 1) * ((beta - 1) * rate - beta * data)
    return (factors.mask * terms).sum() / (beta * (beta - 1))


class BetaUpdate(Step):
    """H ← H · Wᵀ(X Y^(β − 2)) / Wᵀ Y^(β − 1), for the rate Y = WH of (1).

    This multiplicative update never raises the divergence for β from 0 to 2. It samples nothing.

    Parameters
    ----------
    vars : pair of tensors
        The level (frames, in counts) and the shares (frames x components), whose product is H.
    beta : float
    """

    def __init__(self, vars: Sequence[Tensor], beta: float, **options: Any) -> None:
        self.beta = beta
        super().__init__(vars, **options)

    def update(self, update: Update, *rvs: Tensor) -> None:
        (level, share), factors = rvs, require_factors(self.model, self.name)
        rate = pt.dot(factors.gains, factors.spectra)
        weighted = factors.mask * rate ** (self.beta - 1)
        numerator = pt.dot(weighted * factors.data / rate, factors.spectra.T)
        denominator = pt.dot(weighted, factors.spectra.T)
        gains = update.now(pt.maximum(factors.gains * numerator / (denominator + TINY), TINY))
        update.set(level, gains.sum(1))
        update.set(share, gains / gains.sum(1, keepdims=True))
