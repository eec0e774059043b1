"""Forward draws from a declaration.

They run in NumPy, so they need no compiling and share no code with the samplers that they check.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.pytensorf import collect_default_updates
from pytensor.graph.traversal import toposort

from amtzoo.errors import InputError
from amtzoo.inference.compile.compiled import NUMPY
from amtzoo.inference.compile.graph import Tensor, data_variables, uses, values_of
from amtzoo.inference.compile.step import Point

type Data = np.ndarray | tuple[np.ndarray, ...]  # a tuple if several variables are observed


def _substituted(outputs: Sequence[Tensor], given: Mapping[Tensor, Tensor]) -> list[Tensor]:
    """In one pass, so that a random variable which two outputs share stays one."""
    done = dict(given)
    for node in toposort(outputs, blockers=given):
        inputs = [done.get(x, x) for x in node.inputs]
        if any(new is not old for new, old in zip(inputs, node.inputs, strict=True)):
            copy = node.clone_with_new_inputs(inputs, strict=False)
            done.update(zip(node.outputs, copy.outputs, strict=True))
    return [done.get(x, x) for x in outputs]


class _Draws:
    """A function of a point whose random variables all take their randomness from `rng`."""

    def __init__(
        self,
        inputs: Sequence[Tensor],
        outputs: Sequence[Tensor],
        rng: np.random.Generator,
        given: Mapping[Tensor, Tensor],
    ) -> None:
        outputs = _substituted(outputs, given)
        # Fresh holders, so that the model's own generators stay as they were.
        streams = collect_default_updates(list(outputs), inputs=list(inputs))
        fresh = {old: old.clone() for old in streams}
        for holder, stream in zip(fresh.values(), rng.spawn(len(fresh)), strict=True):
            holder.container = type(holder.container)(holder, storage=[stream])
        outputs = _substituted(outputs, fresh)
        self.names = [x.name for x in inputs]
        self.function = pytensor.function(
            list(inputs),
            outputs,
            updates=collect_default_updates(outputs, inputs=list(inputs)),
            mode=NUMPY.including("random_make_inplace"),
            on_unused_input="ignore",
            accept_inplace=True,
        )

    def __call__(self, point: Point) -> list[np.ndarray]:
        return self.function(*(point[name] for name in self.names))


def several(data: Data) -> tuple[np.ndarray, ...]:
    return data if isinstance(data, tuple) else (data,)


def _as_data(arrays: Sequence[np.ndarray]) -> Any:
    return arrays[0] if len(arrays) == 1 else tuple(arrays)


class PriorDraws:
    """Draws of all the variables and the data from the prior."""

    def __init__(self, model: pm.Model, rng: np.random.Generator) -> None:
        if model.potentials:
            raise InputError(
                f"the model has the potential '{model.potentials[0].name}', which forward draws "
                "ignore; use settings without it (for a weighted prior, a weight of 1)"
            )
        data = data_variables(model)
        fixed = {rv: model.rvs_to_values[rv] for rv in model.observed_RVs if rv not in data}
        for rv in fixed:
            if any(uses(model, rv.owner.inputs, parent) for parent in model.free_RVs):
                raise InputError(
                    f"the latent variable '{rv.name}' is observed, and forward draws cannot "
                    "condition its parents on that; fix it with pm.do"
                )
        self._names = [rv.name for rv in model.free_RVs]
        self._draws = _Draws([], [*model.free_RVs, *data], rng, fixed)

    def __call__(self) -> tuple[dict[str, np.ndarray], Any]:
        """The variables by name, and their `Data`."""
        drawn, count = self._draws({}), len(self._names)
        return dict(zip(self._names, drawn[:count], strict=True)), _as_data(drawn[count:])


class DataDraws:
    """Draws of the data given a point: of the variables `rvs`, or else of all the data."""

    def __init__(
        self, model: pm.Model, rng: np.random.Generator, rvs: Sequence[Tensor] = ()
    ) -> None:
        rvs = rvs or data_variables(model)
        given = {rv: value for rv, value in values_of(model).items() if rv not in rvs}
        self._draws = _Draws(model.value_vars, rvs, rng, given)

    def __call__(self, point: Point) -> Any:
        return _as_data(self._draws(point))
