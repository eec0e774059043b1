"""Forward draws from a declaration.

They run in NumPy, so they need no compiling and share no code with the samplers that they check.
"""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor
from pymc.pytensorf import collect_default_updates

from amtzoo.errors import InputError
from amtzoo.inference.compile.compiled import NUMPY
from amtzoo.inference.compile.graph import Tensor, substitute, values_of
from amtzoo.inference.compile.step import Point


class _Draws:
    """A function of a point whose random variables all take their randomness from `rng`."""

    def __init__(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], rng: np.random.Generator
    ) -> None:
        # Fresh holders, so that the model's own generators stay as they were.
        streams = collect_default_updates(list(outputs), inputs=list(inputs))
        fresh = {old: old.clone() for old in streams}
        for holder, stream in zip(fresh.values(), rng.spawn(len(fresh)), strict=True):
            holder.container = type(holder.container)(holder, storage=[stream])
        outputs = [substitute(output, fresh) for output in outputs]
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


class PriorDraws:
    """Draws of all the variables and the data from the prior."""

    def __init__(self, model: pm.Model, rng: np.random.Generator) -> None:
        if model.potentials:
            raise InputError(
                f"the model has the potential '{model.potentials[0].name}', which forward draws "
                "ignore; use settings without it (for a weighted prior, a weight of 1)"
            )
        self._names = [rv.name for rv in model.free_RVs]
        self._draws = _Draws([], [*model.free_RVs, model.observed_RVs[0]], rng)

    def __call__(self) -> tuple[dict[str, np.ndarray], np.ndarray]:
        *values, data = self._draws({})
        return dict(zip(self._names, values, strict=True)), data


class DataDraws:
    """Draws of the data given a point."""

    def __init__(self, model: pm.Model, rng: np.random.Generator) -> None:
        given = {rv: value for rv, value in values_of(model).items() if rv in model.free_RVs}
        self._draws = _Draws(model.value_vars, [substitute(model.observed_RVs[0], given)], rng)

    def __call__(self, point: Point) -> np.ndarray:
        return self._draws(point)[0]
