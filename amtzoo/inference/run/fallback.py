"""PyMC's own steps and starts, for the variables that a model's hooks do not cover."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.model.core import ValueGradFunction
from pymc.sampling.mcmc import assign_step_methods
from pytensor.graph.traversal import graph_inputs

from amtzoo.inference.compile.compiled import NUMPY
from amtzoo.inference.compile.graph import Tensor, substitute
from amtzoo.inference.compile.step import Point

JITTER = 1.0  # as in `pm.sample`: the half-width of a uniform shift, on the transformed scale


def pymc_steps(model: pm.Model, steps: Sequence[Any], point: Point) -> list[Any]:
    """The steps that `pm.sample` would add to these. `point` gives the variables' shapes."""
    added = []
    for method, variables in assign_step_methods(model, list(steps))[1].items():
        options = {"model": model, "initial_point": point}
        if method is pm.NUTS:
            options["logp_dlogp_func"] = _conditional_with_gradient(model, variables, point)
        added.append(method(vars=variables, **options))
    return added


def _conditional_with_gradient(model: pm.Model, variables: list[Tensor], point: Point) -> Any:
    """Only the terms of the log density that hold these value variables. For a hyperprior, that
    spares each leapfrog step the likelihood of the whole recording."""
    terms = [x.sum() for x in model.logp(sum=False) if set(graph_inputs([x])) & set(variables)]
    others = {x: point[x.name] for x in model.value_vars if x not in variables}
    function = ValueGradFunction(
        [sum(terms)],
        variables,
        others,
        model=model,
        initial_point=point,
        ravel_inputs=True,
        on_unused_input="ignore",
    )
    function.set_extra_values(point)
    function.trust_input = True
    return function


def completed(
    model: pm.Model, values: Mapping[str, Any], rng: np.random.Generator
) -> dict[str, Any]:
    """A start for each free variable and for nothing else, by name and on its own scale.

    One that `values` lacks starts as in `pm.sample`: near its `initval`, or its prior's centre.
    """
    start: dict[str, Any] = {}
    for rv in model.free_RVs:  # parents come first
        known = rv.name in values
        start[rv.name] = values[rv.name] if known else _near_centre(model, rv, start, rng)
    return start


def _near_centre(
    model: pm.Model, rv: Tensor, start: Mapping[str, Any], rng: np.random.Generator
) -> np.ndarray:
    given = {
        model[name]: pt.as_tensor(np.asarray(x, model[name].dtype)) for name, x in start.items()
    }
    given |= {x: model.rvs_to_values[x] for x in model.observed_RVs}

    def value_of(expression: Tensor) -> np.ndarray:
        return substitute(pt.as_tensor(expression), given).eval(mode=NUMPY)

    centre, stated = value_of(support_point(rv)), model.rvs_to_initial_values[rv]
    if stated is not None and not isinstance(stated, str):
        centre = np.broadcast_to(value_of(stated), centre.shape)
    centre = centre.astype(rv.dtype)
    if centre.dtype.kind != "f":
        return centre
    if (transform := model.rvs_to_transforms[rv]) is not None:
        free = value_of(transform.forward(pt.as_tensor(centre), *rv.owner.inputs))
        moved = pt.as_tensor(free + rng.uniform(-JITTER, JITTER, free.shape))
        return value_of(transform.backward(moved, *rv.owner.inputs))
    moved = np.asarray(centre + rng.uniform(-JITTER, JITTER, centre.shape), rv.dtype)
    with np.errstate(all="ignore"):
        is_possible = np.isfinite(value_of(pm.logp(rv, moved, warn_rvs=False))).all()
    return moved if is_possible else centre
