"""Poisson counts whose rate is a sum of source models (2): their declaration and its reader."""

from typing import NamedTuple

import numpy as np
import pymc as pm

from amtzoo.inference.compile.graph import Tensor, UnsupportedModel, params
from amtzoo.inference.observation import Observation
from amtzoo.models.htc.inference.mixture_kernels import Mixture, mixture_values
from amtzoo.models.htc.inference.source_kernels import Rate, source_rates


def source_counts(
    mass: Tensor,
    time: Mixture,
    frequency: Mixture,
    first: np.ndarray,
    noise: Tensor,
    observation: Observation,
) -> Tensor:
    """Declare `counts`, whose rate is the sum over k of (2), and noise.

    Parameters
    ----------
    mass : (sources,)
        w, the counts that each source is expected to cause.
    time, frequency
        Each source's power envelope and spectrum. (2) is their product, since u does not depend
        on the partial.
    first : (sources,)
        The frame at which each source's window in `time` opens, in rising order.
    noise : (frames,)
        The expected counts in every bin of each frame.
    observation
        The counts, frames x bins. A masked cell has rate 0 and count 0, so it adds nothing to the
        log density.
    """
    if np.any(np.diff(first) < 0):
        raise UnsupportedModel("sources must be in the order of their first frames")
    data = pm.Data("data", observation.data, dims=observation.dims)
    mask = pm.Data("mask", observation.seen, dims=observation.dims)
    envelopes = mass[:, None] * time.values()
    rate = source_rates(Rate(envelopes, frequency.values(), pm.Data("first", first), noise))
    return pm.Poisson("counts", mask * rate, observed=data, dims=observation.dims)


class Sources(NamedTuple):
    """A `source_counts` variable and its arguments, read back from the model's graph."""

    rv: Tensor
    mask: Tensor
    mass: Tensor
    time: Mixture
    frequency: Mixture
    first: Tensor
    noise: Tensor

    @staticmethod
    def of(model: pm.Model) -> "Sources":
        for rv in model.observed_RVs:
            try:
                mask, total = params(rv)[0].owner.inputs
                rate = Rate(*total.owner.inputs)
                column, in_time = rate.envelopes.owner.inputs
                (mass,) = column.owner.inputs
                time, frequency = (Mixture(*x.owner.inputs) for x in (in_time, rate.spectra))
            except (AttributeError, TypeError, ValueError):  # another observed variable
                continue
            ops = total.owner.op, in_time.owner.op, rate.spectra.owner.op
            if ops == (source_rates, mixture_values, mixture_values):
                return Sources(rv, mask, mass, time, frequency, rate.first, rate.noise)
        raise UnsupportedModel("the model's counts must be declared with source_counts")

    def rate(self) -> Rate:
        envelopes = self.mass[:, None] * self.time.values()
        return Rate(envelopes, self.frequency.values(), self.first, self.noise)
