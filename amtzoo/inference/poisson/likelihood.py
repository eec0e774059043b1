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
    """Declare `counts ~ Poisson(gains @ spectra)`, with the data `data` and the mask `mask`.

    A masked cell has rate 0 and count 0, so it adds nothing to the log density.

    Parameters
    ----------
    gains : tensor, frames x parts
    spectra : tensor, parts x bins
        The product of a gain and an entry of its spectrum is in counts.
    observation : Observation
        Its data are frames x bins of whole numbers.

    Returns
    -------
    random variable
        The observed counts.

    Examples
    --------
    >>> observation = Observation(np.array([[3, 0]]), ("time", "frequency"), {})
    >>> with pm.Model() as model:
    ...     gain = pm.Gamma("gain", 2.0, 1.0, shape=(1, 1))
    ...     counts = poisson_counts(gain, np.array([[2.0, 0.5]]), observation)
    >>> model.observed_RVs
    [counts]
    """
    data = pm.Data("data", observation.data, dims=observation.dims)
    mask = pm.Data("mask", observation.seen, dims=observation.dims)
    return pm.Poisson("counts", mask * (gains @ spectra), observed=data, dims=observation.dims)


@dataclass(frozen=True)
class Factors:
    """A `poisson_counts` variable, read back from the model's graph by `Factors.of(model)`.

    Attributes
    ----------
    rv : random variable
        The counts.
    data, mask : tensors, frames x bins
    gains : tensor, frames x parts
    spectra : tensor, parts x bins

    Examples
    --------
    >>> observation = Observation(np.array([[3, 0]]), ("time", "frequency"), {})
    >>> with pm.Model() as model:
    ...     counts = poisson_counts(np.ones((1, 1)), pm.Gamma("w", 1, 1, shape=(1, 2)), observation)
    >>> Factors.of(model).spectra
    w
    """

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
        return _column_blocks(self.gains)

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


def _column_blocks(matrix: Tensor) -> list[Tensor]:
    """Blocks whose concatenation is the matrix. A factor outside a concatenation moves inside."""
    op = matrix.owner and matrix.owner.op
    if isinstance(op, Join) and op.axis == 1:
        return [block for joined in matrix.owner.inputs for block in _column_blocks(joined)]
    if not any(is_scalar_op(matrix, kind) for kind in (ps.Mul, ps.TrueDiv, ps.Cast, ps.Identity)):
        return [matrix]
    inputs = matrix.owner.inputs
    for joined in inputs:
        if len(parts := _column_blocks(joined)) > 1:
            blocks, first = [], 0
            for part in parts:
                columns, first = slice(first, first + part.shape[1]), first + part.shape[1]
                sliced = [x if x.broadcastable[1] else x[:, columns] for x in inputs]
                blocks.append(
                    op(*(part if x is joined else y for x, y in zip(inputs, sliced, strict=True)))
                )
            return blocks
    return [matrix]
