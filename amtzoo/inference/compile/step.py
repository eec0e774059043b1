"""The PyMC step method that all of the zoo's steps are built on."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.step_methods.compound import BlockedStep, StepMethodState
from pymc.step_methods.state import dataclass_state

from amtzoo.inference.compile.compiled import Compiled
from amtzoo.inference.compile.graph import Tensor, UnsupportedModel, children, gather, substitute
from amtzoo.inference.compile.op import Kernel
from amtzoo.inference.compile.vector import draw_gamma

type Point = dict[str, np.ndarray]

# Gamma draws of small shape underflow to 0, which no later draw recovers from.
TINY = 1e-50
ANNEALED = 0.85  # share of the warm-up in which the data gain weight
GROWTH = 1.012  # of that weight in a sweep, at most: chains that are hurried lose their soft notes


class Update:
    """The graph of one step while it is written: each variable's latest value, and the generator.

    Expressions are written with the model's own random variables, which stand for those values.
    With `maximise`, the conjugate blocks take their mode in place of a draw. It is the mode of the
    variable's logarithm, which unlike the plain mode exists for every prior.
    """

    def __init__(self, model: pm.Model, maximise: bool = False) -> None:
        self.model, self.maximise = model, maximise
        self.values = {rv: model.rvs_to_values[rv] for rv in model.basic_RVs}
        self.rng = self.first_rng = pt.random.rng("rng")
        self.data_weight = pt.dscalar("data_weight")  # under 1 only while the step anneals

    def now(self, expression: Tensor) -> Tensor:
        """The expression at the latest values."""
        return substitute(pt.as_tensor(expression), self.values)

    def gather(self, expression: Tensor, rv: Tensor, amounts: Tensor) -> Tensor:
        """Carry amounts from the entries of an expression back to the entries of `rv`."""
        return gather(expression, rv, self.now(amounts), self.values)

    def draw(self, kernel: Kernel, *arguments: Tensor) -> list[Tensor]:
        """Run a random kernel at the latest values."""
        self.rng, *outputs = kernel(self.rng, *map(self.now, arguments))
        return outputs

    def set(self, rv: Tensor, value: Tensor) -> None:
        self.values[rv] = self.now(value).astype(rv.dtype)

    def poisson(self, mean: Tensor) -> Tensor:
        """A Poisson draw, or its mean when maximising."""
        if self.maximise:
            return self.now(mean)
        self.rng, counts = self.rng.poisson(self.now(mean))
        return counts

    def gamma(self, shape: Tensor, rate: Tensor = 1.0) -> Tensor:
        """A gamma draw for each entry of `shape`."""
        value = self.now(shape)
        if not self.maximise:
            (drawn,) = self.draw(draw_gamma, value.astype("float64").ravel())
            lengths_of_1 = np.flatnonzero(value.type.broadcastable)
            drawn = drawn.reshape(tuple(value.shape)) if value.ndim else drawn[0]
            value = pt.specify_broadcastable(drawn, *lengths_of_1)
        return pt.maximum(value / self.now(rate), TINY)

    def beta(self, successes: Tensor, failures: Tensor) -> Tensor:
        on, off = self.gamma(successes), self.gamma(failures)
        return pt.minimum(on / (on + off), 1 - 1e-16)

    def dirichlet(self, concentration: Tensor) -> Tensor:
        """A Dirichlet draw along the last axis."""
        weights = self.gamma(concentration)
        return weights / weights.sum(-1, keepdims=True)


@dataclass_state
class StepState(StepMethodState):
    sweeps: int


class Step(BlockedStep):
    """A step whose whole update is one compiled PyTensor graph. Subclasses write `update`.

    `vars` are random variables of the model, declared with `default_transform=None`. With `anneal`,
    `update.data_weight` rises from that value to 1 in the warm-up, for steps that use it. A short
    warm-up begins higher.
    """

    default_tune_steps = 200
    _state_class = StepState

    def __init__(
        self,
        vars: Sequence[Tensor],
        *,
        model: pm.Model | None = None,
        maximise: bool = False,
        anneal: float = 1.0,
        rng: Any = None,
    ) -> None:
        self.anneal, self.sweeps, self.tune_sweeps = anneal, 0, 0
        self.model = pm.modelcontext(model)
        self.name = type(self).__name__
        for rv in vars:
            if self.model.rvs_to_transforms[rv] is not None:
                raise UnsupportedModel(
                    f"{self.name} needs '{rv.name}' to be declared with default_transform=None"
                )
        self.vars = [self.model.rvs_to_values[rv] for rv in vars]
        self.rng = np.random.default_rng(rng)
        update = Update(self.model, maximise)
        self.update(update, *vars)
        outputs = [update.values[rv] for rv in vars]
        self._is_random = update.rng is not update.first_rng
        self._function = Compiled(
            [update.first_rng, update.data_weight, *self.model.value_vars],
            [*outputs, update.rng] if self._is_random else outputs,
        )

    def update(self, update: Update, *rvs: Tensor) -> None:
        """Give each of the step's variables its new value, with `update.set`."""
        raise NotImplementedError

    def refuse_other_children(self, rv: Tensor, covered: Collection[Tensor]) -> None:
        """Raise if anything but `covered` depends on `rv`: the conditional would leave it out."""
        for child in children(self.model, rv):
            if child not in covered:
                raise UnsupportedModel(
                    f"{self.name} cannot sample '{rv.name}': '{child.name}' depends on it, "
                    "and this step's conditional does not cover that"
                )

    def setup_chain(self, rng: np.random.Generator, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        self.sweeps, self.tune_sweeps = 0, tune

    def data_weight(self) -> float:
        """For the next sweep."""
        length = ANNEALED * self.tune_sweeps
        if self.sweeps >= length:
            return 1.0
        return max(self.anneal ** (1 - self.sweeps / length), GROWTH ** (self.sweeps - length))

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        outputs = self._function({**point, "rng": self.rng, "data_weight": self.data_weight()})
        self.sweeps += 1
        if self._is_random:
            self.rng = outputs.pop()
        return {**point, **{v.name: x for v, x in zip(self.vars, outputs, strict=True)}}, [{}]

    def warm_up(self, point: Point) -> None:
        """Compile the step by running it once, on a stream of its own."""
        self._function({**point, "rng": np.random.default_rng(0), "data_weight": 1.0})
