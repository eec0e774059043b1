"""The PyMC step method that all of the zoo's steps are built on."""

import logging
from collections.abc import Collection, Sequence
from typing import Any, Self

import numpy as np
import pymc as pm
from pymc.distributions import transforms
from pymc.step_methods.compound import BlockedStep, StepMethodState
from pymc.step_methods.state import dataclass_state

from amtzoo.inference.compile.compiled import Compiled
from amtzoo.inference.compile.graph import Tensor, UnsupportedModel, children, free, is_family
from amtzoo.inference.compile.update import TINY, Update

__all__ = ["TINY", "Point", "Step", "Update"]

type Point = dict[str, np.ndarray]

ANNEALED = 0.85  # share of the warm-up in which the data gain weight
GROWTH = 1.012  # of that weight in a sweep, at most: chains that are hurried lose their soft notes

# Transforms that only change a variable's coordinates. Others, such as `ordered`, also cut its
# support, so that a conjugate draw would be of the wrong distribution.
_REPARAMETERISATIONS = [
    (transforms.log, (pm.Gamma, pm.InverseGamma, pm.Exponential, pm.HalfNormal, pm.LogNormal)),
    (transforms.logodds, (pm.Beta,)),
    (transforms.simplex, (pm.Dirichlet,)),
]

_log = logging.getLogger("amtzoo")


@dataclass_state
class StepState(StepMethodState):
    sweeps: int


class Step(BlockedStep):
    """A step whose whole update is one compiled PyTensor graph. Subclasses write `update`.

    Parameters
    ----------
    vars : sequence of random variables
        Free variables of the model. They may keep PyMC's default transform, but
        `default_transform=None` saves a logarithm and an exponential in each sweep.
    model : pm.Model, optional
        By default, the model of the enclosing `with` block.
    maximise : bool
        Take each conditional's mode in place of a draw, which makes an EM iteration.
    anneal : float
        `update.data_weight` rises from this value to 1 in the warm-up, for steps that use it.
        A short warm-up begins higher.
    rng : seed or generator, optional
        Runners replace it with each chain's own.

    Examples
    --------
    The conjugate draw of a Poisson rate, here as its mode:

    >>> class RateStep(Step):
    ...     def update(self, update, rate):
    ...         data = self.model["data"]
    ...         update.set(rate, update.gamma(3.0 + data.sum(), 1.0 + data.size))
    >>> with pm.Model() as model:
    ...     rate = pm.Gamma("rate", 3.0, 1.0, default_transform=None)
    ...     counts = pm.Poisson("counts", rate, observed=pm.Data("data", [4, 5]))
    >>> (step,) = RateStep.of(model, "rate", maximise=True)
    >>> point, _ = step.step({"rate": np.array(1.0)})
    >>> float(point["rate"])
    4.0
    >>> RateStep.of(pm.do(model, {"rate": 2.0}), "rate")
    []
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
            self._require_free(rv)
        self.vars = [self.model.rvs_to_values[rv] for rv in vars]
        self.rng = np.random.default_rng(rng)
        update = Update(self.model, maximise, vars)
        self.update(update, *vars)
        outputs = [self._as_stored(update, rv) for rv in vars]
        outputs += [count for counts in update.moves.values() for count in counts]
        self._moves = [f"accept_{move}" for move in update.moves]
        self.stats_dtypes_shapes: dict[str, Any] = {name: (np.float64, []) for name in self._moves}
        self.stats_dtypes = [dict.fromkeys(self._moves, np.float64)]
        self._is_random = update.rng is not update.first_rng
        self._function = Compiled(
            [update.first_rng, update.data_weight, *self.model.value_vars, *update.inputs],
            [*outputs, update.rng] if self._is_random else outputs,
        )

    @classmethod
    def of(cls, model: pm.Model, *names: str, **options: Any) -> list[Self]:
        """This step for whichever of the named variables it can sample: a list of one, or none.

        A variable that the model lacks, or that `pm.do` or `pm.observe` has fixed, is left out.
        So is a continuous one whose conditional the step does not cover, with a line that gives
        the reason: PyMC then chooses its step. PyMC has no useful step for a roll or a chain, and
        none that maximises, so in those cases `UnsupportedModel` is raised.

        Parameters
        ----------
        model : pm.Model
        *names : str
            The variables, in the order in which the step draws them.
        **options
            The step's keyword arguments.
        """
        rvs = free(model, *names)
        while rvs:
            try:
                return [cls(rvs, model=model, **options)]
            except UnsupportedModel as error:
                rv: Tensor = error.variable
                if rv not in rvs or not rv.dtype.startswith("float") or options.get("maximise"):
                    raise
                _log.warning("%s, so '%s' is left to PyMC", error, rv.name)
                rvs = [other for other in rvs if other is not rv]
        return []

    def update(self, update: Update, *rvs: Tensor) -> None:
        """Give each of the step's variables its new value, with `update.set`."""
        raise NotImplementedError

    def refuse_other_children(self, rv: Tensor, covered: Collection[Tensor]) -> None:
        """Raise if anything but `covered` depends on `rv`: the conditional would leave it out."""
        for child in children(self.model, rv):
            if child in covered:
                continue
            message = (
                f"{self.name} cannot sample '{rv.name}': '{child.name}' depends on it, "
                "and this step's conditional does not cover that"
            )
            if child in self.model.potentials and not rv.dtype.startswith("float"):
                message += (
                    "; write the potential as a sum of terms that each have one cell in them, "
                    f"such as (weights * ({rv.name} > 0)).sum()"
                )
            raise UnsupportedModel(message, rv)

    def _require_free(self, rv: Tensor) -> None:
        if rv not in self.model.free_RVs:
            raise UnsupportedModel(
                f"'{rv.name}' is not a free variable of this model; "
                f"{self.name}.of(model, '{rv.name}') gives no step for a fixed one"
            )

    def _as_stored(self, update: Update, rv: Tensor) -> Tensor:
        """The variable's new value, on the scale on which a point holds it."""
        transform, value = self.model.rvs_to_transforms[rv], update.values[rv]
        if transform is None:
            return value
        if not any(
            type(transform) is type(usual) and is_family(rv, *families)
            for usual, families in _REPARAMETERISATIONS
        ):
            raise UnsupportedModel(
                f"{self.name} cannot sample '{rv.name}' under the transform '{transform.name}' "
                "(it takes default_transform=None)",
                rv,
            )
        return transform.forward(value)

    def setup_chain(self, rng: np.random.Generator, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        self.sweeps, self.tune_sweeps = 0, tune

    def data_weight(self) -> float:
        """The weight of the data in the next sweep."""
        length = ANNEALED * self.tune_sweeps
        if self.sweeps >= length:
            return 1.0
        return max(self.anneal ** (1 - self.sweeps / length), GROWTH ** (self.sweeps - length))

    def inputs(self, point: Point) -> dict[str, Any]:
        """The value of each of `update.inputs` by name, such as messages kept between sweeps."""
        return {}

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        """The next point, and the acceptance rate of each Metropolis move on the way to it."""
        outputs = self._run(point, self.rng, self.data_weight())
        self.sweeps += 1
        if self._is_random:
            self.rng = outputs.pop()
        values, counts = outputs[: len(self.vars)], outputs[len(self.vars) :]
        rates = {
            name: float(accepted / proposed) if proposed else np.nan
            for name, accepted, proposed in zip(self._moves, counts[::2], counts[1::2], strict=True)
        }
        return {**point, **{v.name: x for v, x in zip(self.vars, values, strict=True)}}, [rates]

    def warm_up(self, point: Point) -> None:
        """Compile the step by running it once, on a stream of its own."""
        self._run(point, np.random.default_rng(0), 1.0)

    def _run(self, point: Point, rng: np.random.Generator, weight: float) -> list[Any]:
        return self._function({**point, **self.inputs(point), "rng": rng, "data_weight": weight})
