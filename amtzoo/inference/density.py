"""A model's log likelihood and log posterior, as expressions of its random variables."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt

from amtzoo.inference.compile.graph import Tensor, data_variables, is_family
from amtzoo.inference.poisson.likelihood import Factors


def data_loglik(model: pm.Model) -> Tensor:
    """The log likelihood of the observed data.

    Counts with a factorised rate are summed over the non-zero cells alone. A likelihood that
    knows a cheaper way still sets `counts.tag.read_likelihood` to a function from the model to an
    object with a `loglik()`.
    """
    factors = Factors.of(model)
    sparse = {}
    if factors:
        read: Any = getattr(factors.rv.tag, "read_likelihood", Factors.of)
        sparse[factors.rv] = read(model).loglik()
    return sum(sparse[rv] if rv in sparse else _logp(rv) for rv in data_variables(model))


def log_posterior(model: pm.Model) -> Tensor:
    """The log joint density of the data and the logarithms of the positive variables.

    This is what steps climb with `maximise`.
    """
    positive = [rv for rv in model.free_RVs if is_family(rv, pm.Gamma, pm.Dirichlet)]
    data = data_variables(model)
    latent = [rv for rv in model.basic_RVs if rv not in data]
    terms = [*map(_logp, latent), *(pt.log(rv).sum() for rv in positive)]
    return data_loglik(model) + sum(terms) + sum(p.sum() for p in model.potentials)


def _logp(rv: Tensor) -> Tensor:
    return pm.logp(rv, rv, warn_rvs=False).sum()
