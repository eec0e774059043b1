"""The graph of one step's update, while it is being written."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from amtzoo.inference.compile.graph import Tensor, gather, substitute, values_of
from amtzoo.inference.compile.op import Kernel, flatten
from amtzoo.inference.compile.vector import draw_gamma

# Gamma draws of small shape underflow to 0, which no later draw recovers from.
TINY = 1e-50


class Update:
    """Each variable's latest value and the generator, which `Step.update` builds its graph on.

    Expressions are written with the model's own random variables, which stand for those values.
    A value is always on the variable's own scale, whatever transform PyMC keeps it under.

    Parameters
    ----------
    model : pm.Model
    maximise : bool
        Whether the conjugate blocks take their mode in place of a draw. It is the mode of the
        variable's logarithm, which unlike the plain mode exists for every prior.
    sampled : sequence of random variables
        Those to which the step gives new values.

    Attributes
    ----------
    data_weight : scalar tensor
        The weight of the data. It is under 1 only while the step anneals.
    inputs : list of tensors
        Further named inputs of the graph, whose values `Step.inputs` gives in each sweep.
    """

    def __init__(
        self, model: pm.Model, maximise: bool = False, sampled: Sequence[Tensor] = ()
    ) -> None:
        self.model, self.maximise, self._sampled = model, maximise, set(sampled)
        self.values = values_of(model)
        self.rng = self.first_rng = pt.random.rng("rng")
        self.data_weight = pt.dscalar("data_weight")
        self.moves: dict[str, tuple[Tensor, Tensor]] = {}  # accepted and proposed, by name
        self.inputs: list[Tensor] = []

    def samples(self, variable: Tensor) -> bool:
        """Whether the step is to draw this variable: not if it is fixed, or another step's."""
        return variable in self._sampled

    def now(self, expression: Tensor) -> Tensor:
        """The expression at the latest values."""
        return substitute(pt.as_tensor(expression), self.values)

    def set(self, rv: Tensor, value: Tensor) -> None:
        """Make `value` the latest value of `rv`."""
        self.values[rv] = self.now(value).astype(rv.dtype)

    def gather(self, expression: Tensor, rv: Tensor, amounts: Tensor) -> Tensor:
        """Carry amounts from the entries of an expression back to the entries of `rv`."""
        return gather(expression, rv, self.now(amounts), self.values)

    def draw(self, kernel: Kernel, *arguments: Tensor) -> list[Tensor]:
        """Run a random kernel at the latest values, and return its outputs."""
        self.rng, *outputs = kernel(self.rng, *map(self.now, flatten(arguments)))
        return outputs

    def report_acceptance(self, move: str, accepted: Tensor, proposed: Tensor = 1) -> None:
        """Record a Metropolis move's acceptance rate in `sample_stats`, as `accept_<move>`.

        Parameters
        ----------
        move : str
            The move's name. Reports under one name are pooled.
        accepted, proposed : tensors of any shape
            Counts or truth values, which are summed. A sweep with no proposal records NaN.
        """
        counts = [self.now(x).astype("float64").sum() for x in (accepted, proposed)]
        before = self.moves.get(move, (0.0, 0.0))
        self.moves[move] = before[0] + counts[0], before[1] + counts[1]

    def poisson(self, mean: Tensor) -> Tensor:
        """A Poisson draw for each entry of `mean`, or the mean itself when maximising."""
        if self.maximise:
            return self.now(mean)
        self.rng, counts = self.rng.poisson(self.now(mean))
        return counts

    def gamma(self, shape: Tensor, rate: Tensor = 1.0) -> Tensor:
        """A gamma draw for each entry of `shape`, against which `rate` broadcasts."""
        value = self.now(shape)
        if not self.maximise:
            (drawn,) = self.draw(draw_gamma, value.astype("float64").ravel())
            lengths_of_1 = np.flatnonzero(value.type.broadcastable)
            drawn = drawn.reshape(tuple(value.shape)) if value.ndim else drawn[0]
            value = pt.specify_broadcastable(drawn, *lengths_of_1)
        return pt.maximum(value / self.now(rate), TINY)

    def beta(self, successes: Tensor, failures: Tensor) -> Tensor:
        """A beta draw for each entry of two arrays of one shape."""
        on, off = self.gamma(successes), self.gamma(failures)
        return pt.minimum(on / (on + off), 1 - 1e-16)

    def dirichlet(self, concentration: Tensor) -> Tensor:
        """A Dirichlet draw along the last axis."""
        weights = self.gamma(concentration)
        return weights / weights.sum(-1, keepdims=True)
