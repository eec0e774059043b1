"""The families of the factors (29), with their expectations (30), divergences and draws.

A divergence is the Kullback-Leibler divergence from a prior, entry by entry: the factor's term in
the bound (50).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy import ndarray as Array
from scipy.special import betaln, digamma, gammaln

from amtzoo.inference.compile.compiled import Compiled
from amtzoo.inference.compile.op import Kernel, RandomKernel
from amtzoo.inference.compile.step import TINY
from amtzoo.models.performance_nmf.inference.gig_kernels import draw_gig, gig_moments

_calls: dict[Any, Compiled] = {}


def call(kernel: Kernel, *arguments: Any) -> list[Any]:
    """Run a kernel on arrays, compiled. A random one takes a generator first, and advances it."""
    is_random = isinstance(kernel, RandomKernel)
    kinds = [(x.dtype.name, x.ndim) for x in arguments[is_random:]]
    if (key := (kernel, *kinds)) not in _calls:
        inputs = [pt.random.rng("rng")] if is_random else []
        inputs += [pt.tensor(f"x{i}", dtype=t, shape=[None] * n) for i, (t, n) in enumerate(kinds)]
        _calls[key] = Compiled(inputs, kernel.make_node(*inputs).outputs)
    names = ["rng"] * is_random + [f"x{i}" for i in range(len(kinds))]
    return _calls[key](dict(zip(names, arguments, strict=True)))[is_random:]


@dataclass(frozen=True, eq=False)
class Gamma:
    """q(H) and q(v). The paper's b is the scale, 1 / rate."""

    shape: Array
    rate: Array

    @property
    def mean(self) -> Array:
        return self.shape / self.rate

    @cached_property
    def mean_log(self) -> Array:
        return digamma(self.shape) - np.log(self.rate)

    @cached_property
    def log_normaliser(self) -> Array:
        return gammaln(self.shape) - self.shape * np.log(self.rate)

    def divergence(self, prior: "Gamma") -> Array:
        gap = (self.shape - prior.shape) * self.mean_log - (self.rate - prior.rate) * self.mean
        return gap - self.log_normaliser + prior.log_normaliser

    def draw(self, rng: np.random.Generator) -> Array:
        return np.maximum(rng.standard_gamma(self.shape) / self.rate, TINY)


@dataclass(frozen=True, eq=False)
class Beta:
    """q(L)."""

    a: Array
    b: Array

    @cached_property
    def mean_logs(self) -> tuple[Array, Array]:
        """Of `x` and of `1 - x`."""
        total = digamma(self.a + self.b)
        return digamma(self.a) - total, digamma(self.b) - total

    @cached_property
    def log_normaliser(self) -> Array:
        return betaln(self.a, self.b)

    def divergence(self, prior: "Beta") -> Array:
        gap = (self.a - prior.a) * self.mean_logs[0] + (self.b - prior.b) * self.mean_logs[1]
        return gap - self.log_normaliser + prior.log_normaliser

    def draw(self, rng: np.random.Generator) -> Array:
        return rng.beta(self.a, self.b).clip(TINY, 1 - 1e-16)


@dataclass(frozen=True, eq=False)
class Normal:
    """q(τ)."""

    mean: Array
    sd: Array

    def divergence(self, prior: "Normal") -> Array:
        spread = (self.sd**2 + (self.mean - prior.mean) ** 2) / prior.sd**2
        return (spread - 1) / 2 - np.log(self.sd / prior.sd)

    def draw(self, rng: np.random.Generator) -> Array:
        return rng.normal(self.mean, self.sd)


@dataclass(frozen=True, eq=False)
class InverseChain:
    """q(H) or q(U) of the nonharmonic component, and q(g), which the paper leaves out.

    They are the factors of a `GammaChain(tie, start)`, whose links are the reciprocals of the
    paper's, and whose `tie` is its α. The odd links, 1 / g, are gamma. The even ones are
    generalised inverse Gaussian, and `even` has their `p`, `a` and `b` as `gig_kernels` takes them.
    """

    tie: float
    start: float
    odd: Gamma
    even: tuple[Array, Array, Array]

    @staticmethod
    def given(
        tie: float, start: float, even: Array, counts: Array, exposure: Any
    ) -> "InverseChain":
        """The best odd factors (9) for these means of the even links, then the best even ones.

        Those are (39) or (42), with the sum (38) or (41), written for the reciprocal. `counts` has
        an entry for each even link, and `exposure` is the sum of the other chain's means.
        """
        odd = Gamma(np.full(len(even) - 1, 2 * tie), tie * (even[1:] + even[:-1]))
        around = np.concatenate([[1 / start], odd.mean, [0.0]])
        shape = np.append(odd.shape, tie)  # the last link has no child
        rates = tie * (around[:-1] + around[1:]), np.full(len(even), exposure)
        return InverseChain(tie, start, odd, (shape - counts, *rates))

    def improved(self, counts: Array, exposure: float) -> "InverseChain":
        """The chain after one more update of all its factors."""
        return self.given(self.tie, self.start, self._moments[0], counts, exposure)

    @cached_property
    def _moments(self) -> Array:
        return call(gig_moments, *self.even)[0]

    @property
    def mean(self) -> Array:
        """Of the reciprocals of the even links, as is `mean_log`."""
        return self._moments[1]

    @property
    def mean_log(self) -> Array:
        return -self._moments[2]

    def divergence(self) -> float:
        """From the chain's own prior."""
        tie, odd, (mean, _, log, entropy) = self.tie, self.odd, self._moments
        means = np.append(1 / self.start, _interleave(mean, odd.mean))
        logs = np.append(-np.log(self.start), _interleave(log, odd.mean_log))
        prior = tie * (np.log(tie) + logs[:-1] - means[:-1] * means[1:]) + (tie - 1) * logs[1:]
        odd_entropy = odd.log_normaliser + odd.shape - (odd.shape - 1) * odd.mean_log
        return float(-(prior - gammaln(tie)).sum() - entropy.sum() - odd_entropy.sum())

    def draw(self, rng: np.random.Generator) -> Array:
        return _interleave(call(draw_gig, rng, *self.even)[0], self.odd.draw(rng))


def _interleave(even: Array, odd: Array) -> Array:
    links = np.empty(len(even) + len(odd))
    links[::2], links[1::2] = even, odd
    return links
