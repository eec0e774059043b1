"""Holding a model's hyperparameters still, for a stage whose method cannot estimate them."""

from collections.abc import Collection

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point

from amtzoo.inference.compile.compiled import NUMPY
from amtzoo.inference.compile.graph import Tensor, substitute
from amtzoo.inference.run.posterior import Posterior


def fix_hyperparameters(
    model: pm.Model, keep: Collection[str], posterior: Posterior | None = None
) -> pm.Model:
    """The model with every free variable fixed by `pm.do`, except those named in `keep`.

    Parameters
    ----------
    model : pm.Model
    keep : names of variables
    posterior : Posterior, optional
        A continuous variable takes its mean there, and a discrete one its last draw. Without a
        posterior, each takes the centre of its prior.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     gain = pm.Gamma("gain", pm.Gamma("shape", 6.0, 2.0), 1.0)
    >>> float(fix_hyperparameters(model, ["gain"])["shape"].eval(mode="FAST_COMPILE"))
    3.0
    """
    given: dict[Tensor, Tensor] = {rv: model.rvs_to_values[rv] for rv in model.observed_RVs}
    values = {}
    for rv in model.free_RVs:  # parents come first
        if rv.name in keep:
            continue
        if posterior is None:
            value = substitute(support_point(rv), given).eval(mode=NUMPY)
        elif rv.dtype.startswith("float"):
            value = posterior.average(rv.name)
        else:
            value = posterior.points()[-1][rv.name]
        values[rv.name] = np.asarray(value, rv.dtype)
        given[rv] = pt.as_tensor(values[rv.name])
    return pm.do(model, values) if values else model
