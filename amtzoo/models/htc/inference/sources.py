"""Poisson counts whose rate is a sum of sources, each a comb in time times a comb in frequency."""

from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from amtzoo.inference.compile.graph import Tensor, UnsupportedModel
from amtzoo.inference.observation import Observation
from amtzoo.models.htc.inference.comb_kernels import combs
from amtzoo.models.htc.inference.patch_kernels import patch_rates


class Comb(NamedTuple):
    """One axis of all the sources; `kernels.combs` says what each part means."""

    location: Tensor
    width: Tensor
    weights: Tensor
    offsets: Tensor
    stretch: Tensor
    floor: Tensor
    cells: Tensor

    def values(self) -> Tensor:
        """Sources x cells."""
        return combs(*map(_double, self[:-1]), self.cells)


def _double(x: Tensor) -> Tensor:
    return pt.as_tensor(x).astype("float64")


def source_counts(
    mass: Tensor, time: Comb, frequency: Comb, first: np.ndarray, background: Tensor,
    observation: Observation,
) -> Tensor:  # fmt: skip
    """Declare the counts. Source `k`'s comb in time begins at frame `first[k]`, in rising order.

    A masked cell has rate 0 and count 0, so it adds nothing to the log density.
    """
    if np.any(np.diff(first) < 0):
        raise UnsupportedModel("sources must be in the order of their first frames")
    data = pm.Data("data", observation.data, dims=observation.dims)
    mask = pm.Data("mask", observation.seen, dims=observation.dims)
    envelopes = mass[:, None] * time.values()
    rate = patch_rates(envelopes, frequency.values(), pm.Data("first", first), background)
    return pm.Poisson("counts", mask * rate, observed=data, dims=observation.dims)


class Sources(NamedTuple):
    """A `source_counts` variable, read back from the model's graph."""

    rv: Tensor
    mask: Tensor
    mass: Tensor
    time: Comb
    frequency: Comb
    first: Tensor
    background: Tensor

    @staticmethod
    def of(model: pm.Model) -> "Sources":
        rv = model.observed_RVs[0]
        try:
            mask, rate = rv.owner.op.dist_params(rv.owner)[0].owner.inputs
            envelopes, spectra, first, background = rate.owner.inputs
            column, in_time = envelopes.owner.inputs
            (mass,) = column.owner.inputs
            if (rate.owner.op, in_time.owner.op, spectra.owner.op) == (patch_rates, combs, combs):
                time, frequency = Comb(*in_time.owner.inputs), Comb(*spectra.owner.inputs)
                return Sources(rv, mask, mass, time, frequency, first, background)
        except (AttributeError, ValueError):
            pass
        raise UnsupportedModel(f"'{rv.name}' must be declared with source_counts")
