"""The step for the continuous factors of a Poisson rate: allocate the counts, then draw."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.raise_op import Assert

from amtzoo.inference.compile.graph import (
    Tensor,
    UnsupportedModel,
    is_family,
    is_monomial,
    is_product,
    params,
    require_family,
    uses,
)
from amtzoo.inference.compile.step import Step, Update
from amtzoo.inference.poisson.count_kernels import allocate, nonzero_cells
from amtzoo.inference.poisson.gamma_chain import GammaChain
from amtzoo.inference.poisson.gamma_chain_kernel import RANGES, sweep_gamma_chain
from amtzoo.inference.poisson.likelihood import Factors

type Pairs = list[tuple[Tensor, Tensor]]  # matrices of the rate, each with an amount an entry

SHORTCUT = "Counts were shared in proportion, not drawn, so the posterior is too narrow."


def require_factors(model: pm.Model, step: str) -> Factors:
    """The model's `poisson_counts`, without which `step` refuses it."""
    factors = Factors.of(model)
    if factors is None:
        raise UnsupportedModel(f"{step} needs a likelihood declared with poisson_counts")
    return factors


def _leaves(expression: Tensor) -> list[Tensor]:
    """The matrices that a product of products is made of."""
    if not is_product(expression):
        return [expression]
    return [leaf for side in expression.owner.inputs for leaf in _leaves(side)]


class FactorStep(Step):
    """Gibbs draws of gamma, gamma-chain and Dirichlet factors of the rate, in the order given.

    This is the data augmentation of Cemgil (2009). Each count is first allocated to one part of
    the rate by a multinomial draw. Given the allocation, a factor x with a Gamma(a, b) prior has
    the conditional Gamma(a + its counts, b + its exposure), where the exposure is the counts that
    x = 1 is expected to cause. The allocation is dropped when the step ends.

    Parameters
    ----------
    vars : sequence of random variables
        Each must enter the gains or the spectra of `poisson_counts` once, as a factor. It may be
        tied, shifted and scaled on the way.
    expected : bool
        Share the counts in proportion to the parts, in place of the draw. That is the E-step when
        maximising; when sampling it is a common shortcut, whose posterior is too narrow.
    single_site : bool
        Draw a gamma chain a link at a time, and do not rescale its ranges.
    **options
        As for `Step`.

    Examples
    --------
    >>> from amtzoo.modelling import Observation, poisson_counts
    >>> observation = Observation(np.array([[3, 1]]), ("time", "frequency"), {})
    >>> with pm.Model():
    ...     gain = pm.Gamma("gain", 2.0, 1.0, shape=(1, 1), default_transform=None)
    ...     counts = poisson_counts(gain, np.array([[1.5, 0.5]]), observation)
    ...     step = FactorStep([gain], maximise=True)
    >>> step.step({"gain": np.ones((1, 1))})[0]["gain"]  # (2 + 4) / (1 + 2)
    array([[2.]])
    """

    def __init__(
        self,
        vars: Sequence[Tensor],
        *,
        expected: bool = False,
        single_site: bool = False,
        **options: Any,
    ) -> None:
        self.expected, self.single_site = expected or options.get("maximise", False), single_site
        super().__init__(vars, **options)

    def update(self, update: Update, *rvs: Tensor) -> None:
        factors = require_factors(self.model, self.name)
        for rv in rvs:
            self._check(rv, factors)
        shares = self._shares(update)
        counts = {rv: update.now(rv) * self._gather(update, rv, shares) for rv in rvs}
        exposures = self._exposures(update)
        for rv in rvs:
            exposure = self._gather(update, rv, exposures)  # at the values drawn so far
            update.set(rv, self._conditional(update, rv, counts[rv], exposure))

    def _check(self, rv: Tensor, factors: Factors) -> None:
        require_family(rv, self.name, pm.Gamma, GammaChain, pm.Dirichlet)
        self.refuse_other_children(rv, [factors.rv])
        leaves = _leaves(factors.gains) + _leaves(factors.spectra)
        found = [leaf for leaf in leaves if uses(self.model, [leaf], rv)]
        if len(found) != 1 or not is_monomial(self.model, found[0], rv):
            message = f"{self.name} needs '{rv.name}' to be one factor of the rate"
            raise UnsupportedModel(message, rv)

    def _gather(self, update: Update, rv: Tensor, pairs: Pairs) -> Tensor:
        ((matrix, amounts),) = [pair for pair in pairs if uses(self.model, pair[:1], rv)]
        return update.gather(matrix, rv, amounts)

    def _exposures(self, update: Update) -> Pairs:
        """The counts that a unit of each entry is expected to cause."""
        factors = require_factors(self.model, self.name)
        gains, spectra = factors.gains, factors.spectra
        return [(gains, factors.gain_exposure()), (spectra, factors.spectrum_exposure())]

    def _shares(self, update: Update) -> Pairs:
        """The counts of each entry, divided by its value."""
        factors = require_factors(self.model, self.name)
        gains, spectra = factors.gains, factors.spectra
        if self.expected:
            data = (factors.data * factors.mask).astype("float64")
            ratio = data / pt.maximum(pt.dot(gains, spectra), 1e-300)
            return [(gains, pt.dot(ratio, spectra.T)), (spectra, pt.dot(gains.T, ratio))]

        def split(cells: list[Tensor], *sides: Tensor) -> Pairs:
            shares = []
            for side, counts in zip(sides, update.draw(allocate, *cells, *sides), strict=True):
                if is_product(side):
                    shares += split(nonzero_cells(counts), *side.owner.inputs)
                else:
                    shares.append((side, counts / pt.maximum(side, 1e-300)))
            return shares

        return split(factors.cells(), gains, spectra)

    def _conditional(self, update: Update, rv: Tensor, counts: Tensor, exposure: Tensor) -> Tensor:
        """A draw of `rv` given each entry's allocated counts and exposure."""
        if is_family(rv, pm.Gamma):
            shape, scale = params(rv)
            return update.gamma(shape + counts, 1 / scale + exposure)
        if is_family(rv, pm.Dirichlet):
            # A mask or an unnormalised factor exposes the entries unequally, which breaks
            # conjugacy. Drawing the counts that each would have had at equal exposure restores it.
            unseen = update.poisson(rv * (exposure.max(-1, keepdims=True) - exposure))
            return update.dirichlet(params(rv)[0] + counts + unseen)
        if update.maximise:
            raise UnsupportedModel(f"{self.name} can only sample the gamma chain '{rv.name}'")
        tie, mean, _ = params(rv)
        only_even = Assert("only the even links of a gamma chain, links[::2], may enter a rate")
        exposure = only_even(exposure, pt.eq(exposure[1::2], 0).all())
        lengths = np.array([1.0] if self.single_site else RANGES)
        return update.draw(sweep_gamma_chain, rv, tie, mean, counts, exposure, lengths)[0]
