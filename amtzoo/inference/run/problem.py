"""A declared model with its data, steps and start: everything that a runner needs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.traversal import graph_inputs

from amtzoo.inference.compile.compiled import Compiled
from amtzoo.inference.compile.graph import (
    Tensor,
    UnsupportedModel,
    substitute,
    values_of,
)
from amtzoo.inference.compile.step import Point
from amtzoo.inference.density import data_loglik
from amtzoo.inference.observation import Observation


@dataclass(frozen=True)
class Summary:
    """A quantity to record at each draw, written with the model's random variables.

    A small one is traced. A `large` one keeps a running mean and variance for each chain. If it
    is `labelled`, its entries mean different things in different chains, which are not compared.
    One named `data_loglik` replaces the usual one, for a model that has a faster form of it.
    """

    name: str
    value: Tensor
    dims: tuple[str, ...] = ()
    large: bool = False
    labelled: bool = False


@dataclass(frozen=True)
class Ascent:
    """A point estimator: steps that climb an objective, by default the log posterior."""

    steps: Sequence[Any]
    iterations: int
    objective: Tensor | None = None
    summaries: Sequence[Summary] = ()  # these replace the sampler's summaries of the same name


class Problem:
    """What `amtzoo.build` returns: pass `model`, `steps` and `initvals` to `pm.sample`."""

    def __init__(
        self,
        observation: Observation,
        model: pm.Model,
        steps: Sequence[Any],
        start: Callable[[Observation, np.random.Generator], Mapping[str, Any]],
        summaries: Sequence[Summary],
    ) -> None:
        self.observation, self.model, self.steps = observation, model, list(steps)
        self._start = start
        own = [summary for summary in summaries if summary.name == "data_loglik"]
        loglik = own[-1] if own else Summary("data_loglik", data_loglik(model))
        self.summaries = [loglik, *(x for x in summaries if x.name != loglik.name)]
        sampled = {var for step in self.steps for var in step.vars}
        for rv in model.free_RVs:
            if model.rvs_to_values[rv] not in sampled:
                raise UnsupportedModel(f"no step samples '{rv.name}': add one to the model's steps")
        self._record = self.function([summary.value for summary in self.summaries])

    @cached_property
    def initvals(self) -> dict[str, np.ndarray]:
        """One starting point, by variable name."""
        return dict(self._start(self.observation, np.random.default_rng(0)))

    def start(self, rng: np.random.Generator) -> Point:
        """A chain's own starting point."""
        return self.point(self._start(self.observation, rng))

    def point(self, values: Mapping[str, Any]) -> Point:
        """Values by variable name as steps take them: in order, typed and transformed."""
        point = {}
        for rv in self.model.free_RVs:
            if rv.name not in values:
                raise UnsupportedModel(f"the model's start gives no value for '{rv.name}'")
            value = np.asarray(values[rv.name], rv.dtype)
            if rv.name in self._transforms:
                (value,) = self._transforms[rv.name](values)
            point[self.model.rvs_to_values[rv].name] = value
        return point

    @cached_property
    def _transforms(self) -> dict[str, Compiled]:
        plain = {rv: rv.type(rv.name) for rv in self.model.free_RVs}
        return {
            rv.name: Compiled(
                list(plain.values()), [substitute(transform.forward(rv, *rv.owner.inputs), plain)]
            )
            for rv in plain
            if (transform := self.model.rvs_to_transforms[rv]) is not None
        }

    def function(self, expressions: Sequence[Tensor]) -> Compiled:
        """Compile expressions of the model's random variables to a function of a point."""
        values = values_of(self.model)
        outputs = [substitute(pt.as_tensor(x), values) for x in expressions]
        return Compiled(self.model.value_vars, outputs)

    def record(self, point: Point) -> dict[str, np.ndarray]:
        """The summaries at a point."""
        return dict(zip((s.name for s in self.summaries), self._record(point), strict=True))

    def replace_data(self, data: np.ndarray) -> None:
        """Put simulated data in place of the observed, keeping every hyperparameter."""
        observed = [self.model.rvs_to_values[rv] for rv in self.model.observed_RVs]
        holders = [x for x in graph_inputs(observed) if isinstance(x, SharedVariable)]
        if len(holders) != 1:
            raise UnsupportedModel("simulation needs one observed variable, with data in a pm.Data")
        holders[0].set_value(np.asarray(data, holders[0].dtype))
        self.observation = replace(self.observation, data=np.asarray(data))
