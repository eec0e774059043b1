"""What the paper's EM adds to plain maximisation: sharpened model weights, and a polish."""

from collections.abc import Sequence
from typing import Any

import pytensor.tensor as pt

from amtzoo.inference.compile.graph import Tensor
from amtzoo.inference.compile.step import TINY, Step, Update
from amtzoo.inference.poisson.likelihood import Factors


class Sharpen(Step):
    """(11): raise each frame's model weights to a power, drop the smallest, and normalise.

    It follows the M-step, which is (11) for α = 1. It belongs to no density, so EM's objective may
    fall, and the sampler does not use it.

    Parameters
    ----------
    vars : one tensor, shape (frames, models)
        P(m | t).
    exponent : float
        α, at least 1.
    prune : float
        The weight below which a model is dropped from a frame. A frame's largest always stays.
    """

    def __init__(
        self, vars: Sequence[Tensor], exponent: float, prune: float, **options: Any
    ) -> None:
        self.exponent, self.prune = exponent, prune
        super().__init__(vars, **options)

    def update(self, update: Update, *rvs: Tensor) -> None:
        (weight,) = rvs
        raised = weight**self.exponent
        least = pt.minimum(self.prune * raised.sum(1), raised.max(1))[:, None]
        pruned = pt.where(raised < least, TINY, raised)
        update.set(weight, pruned / pruned.sum(1, keepdims=True))


def polished(factors: Factors, iterations: int) -> Tensor:
    """The gains after some iterations of NMF that no longer ties them to the local models.

    This is the warm-started NMF of section V, by the multiplicative update for the KL divergence.

    Parameters
    ----------
    factors : Factors
    iterations : int

    Returns
    -------
    tensor, shape (frames, components)
        Activations, in counts.
    """
    gains, spectra, data = factors.gains, factors.spectra, factors.data * factors.mask
    for _ in range(iterations):
        numerator = pt.dot(data / pt.dot(gains, spectra), spectra.T)
        gains = pt.maximum(gains * numerator / (factors.gain_exposure() + TINY), TINY)
    return gains
