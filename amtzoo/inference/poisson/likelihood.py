"""The likelihood that the zoo's models share: masked Poisson counts with a factorised rate."""

from dataclasses import dataclass

import pymc as pm
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.tensor.basic import Join

from amtzoo.inference.compile.graph import Tensor, is_family, is_product, is_scalar_op, params
from amtzoo.inference.observation import Observation
from amtzoo.inference.poisson.count_kernels import cell_rates, exposure, nonzero_cells


def poisson_counts(gains: Tensor, spectra: Tensor, observation: Observation) -> Tensor:
    """Declare `counts ~ Poisson(gains @ spectra)`; gains are frames x parts, spectra parts x bins.

    A masked cell has rate 0 and count 0, so it adds nothing to the log density.
    """
    data = pm.Data("data", observation.data, dims=observation.dims)
    mask = pm.Data("mask", observation.seen, dims=observation.dims)
    return pm.Poisson("counts", mask * (gains @ spectra), observed=data, dims=observation.dims)


@dataclass(frozen=True)
class Factors:
    """A `poisson_counts` variable, read back from the model's graph."""

    rv: Tensor
    data: Tensor
    mask: Tensor
    gains: Tensor
    spectra: Tensor

    @staticmethod
    def of(model: pm.Model) -> "Factors | None":
        """The model's factorised likelihood, if it has one."""
        for rv in model.observed_RVs:
            if is_family(rv, pm.Poisson) and is_scalar_op(rate := params(rv)[0], ps.Mul):
                mask, product = rate.owner.inputs[0], rate.owner.inputs[-1]
                if len(rate.owner.inputs) == 2 and mask.dtype == "bool" and is_product(product):
                    return Factors(rv, model.rvs_to_values[rv], mask, *product.owner.inputs)
        return None

    def cells(self) -> list[Tensor]:
        """The non-zero counts that the mask lets through, as kernels take them."""
        return nonzero_cells(self.data * self.mask)

    def gain_blocks(self) -> list[Tensor]:
        """The blocks of columns that the gains were joined from, or else the gains alone."""
        op = self.gains.owner and self.gains.owner.op
        return self.gains.owner.inputs if isinstance(op, Join) and op.axis == 1 else [self.gains]

    def gain_exposure(self) -> Tensor:
        """How many counts a unit of each gain is expected to cause."""
        return exposure(*nonzero_cells(~self.mask)[:2], self.spectra)

    def spectrum_exposure(self) -> Tensor:
        """How many counts a unit of each entry of the spectra is expected to cause."""
        return exposure(*nonzero_cells(~self.mask.T)[:2], self.gains.T).T

    def loglik(self) -> Tensor:
        """The log likelihood, at a cost that follows the non-zero counts."""
        starts, bins, counts = self.cells()
        rates = cell_rates(starts, bins, self.gains, self.spectra)
        expected = (self.gains * self.gain_exposure()).sum()
        return (counts * pt.log(rates)).sum() - expected - pt.gammaln(counts + 1.0).sum()
