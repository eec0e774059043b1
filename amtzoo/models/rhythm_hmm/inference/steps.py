"""The two updates that section 3.3 alternates: the rhythm given the tempo curve, and the curve."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.traversal import graph_inputs

from amtzoo.errors import InputError
from amtzoo.inference.compile.compiled import Compiled
from amtzoo.inference.compile.graph import (
    Tensor,
    UnsupportedModel,
    children,
    params,
    require_family,
    substitute,
)
from amtzoo.inference.compile.step import Point, Step, Update
from amtzoo.models.rhythm_hmm.inference.message_kernels import (
    NO_PATH,
    Messages,
    filter_events,
    trace_events,
)
from amtzoo.models.rhythm_hmm.inference.trellis import events_of, read_trellis

_MESSAGES = [f"forward {name}" for name in Messages._fields]  # as inputs of the backward pass


class TimingStep(Step):
    """Draw any of the lag, place and tempo of `Events` together, from their joint conditional.

    That is P(Q, R | X) of (1), and the draw is forward filtering, backward sampling. With
    `maximise` it is Viterbi, which finds the argmax of (1). The lag's chain must start at 0, and
    from k go only to 0 or k + 1. Potentials that are sums over the events of one chain are exact.

    The forward messages are kept for as long as the data and the parameters stay the same, so a
    model with no other variable pays for them once, and its draws are independent.
    """

    def update(self, update: Update, *rvs: Tensor) -> None:
        chains, point = params(events_of(self.model))[:3], self.model.value_vars
        for rv in rvs:
            if rv not in chains:
                raise UnsupportedModel(
                    f"{self.name} needs '{rv.name}' to be the events' lag, place or tempo", rv
                )
        # As an input, this also keeps the filter in compiled code where all else is fixed.
        best = pt.lscalar("best")
        trellis = read_trellis(self, update, best)
        messages = filter_events(trellis)
        self._forward = Compiled([best, *point], messages)
        roots = list(graph_inputs(messages))
        self._data = [x for x in roots if isinstance(x, SharedVariable)]
        self._parents = [x.name for x in point if x in roots]
        self._known: Point = {"best": np.array(int(update.maximise))}
        self._given: list[np.ndarray] | None = None  # what the messages were computed from

        kept = Messages(*(x.type(name) for x, name in zip(messages, _MESSAGES, strict=True)))
        update.inputs += [best, *kept]
        for chain, path in zip(chains, update.draw(trace_events, kept, trellis), strict=True):
            if update.samples(chain):
                update.set(chain, path)

    def inputs(self, point: Point) -> Point:
        given = [x.get_value(borrow=True) for x in self._data] + [point[x] for x in self._parents]
        if self._given is None or not all(map(np.array_equal, given, self._given)):
            self._known |= zip(_MESSAGES, self._forward({**point, **self._known}), strict=True)
            self._given = [np.copy(x) for x in given]
        return self._known

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        moved, stats = super().step(point)
        if moved[self.vars[0].name][0] == NO_PATH:
            raise InputError(
                "the model allows no rhythm for these chords; the lag must start at 0 and go from "
                "k to 0 or k + 1, and fixed chains and potentials must leave some path open"
            )
        return moved, stats


class GradientStep(Step):
    """Move a Normal vector along the gradient of its log conditional, whatever its children.

    For the coefficients of the tempo curve, that conditional is P(R | Q, X). The draw is ours: a
    Metropolis-adjusted Langevin move, whose random step size is free of the state. Its acceptance
    is reported as `accept_<name>`. With `maximise` it is a line search, which never goes down.

    Parameters
    ----------
    vars : sequence of one random variable
    covariance : (length, length)
        A fixed guess at the conditional's, which sets the moves' shape but not what they target.
    **options
        As for `Step`.
    """

    STRIDES = (0.0, 0.05, 0.3, 1.0)  # of the line search, as shares of a Newton step

    def __init__(self, vars: Sequence[Tensor], covariance: Tensor, **options: Any) -> None:
        self._covariance = covariance
        super().__init__(vars, **options)

    def update(self, update: Update, *rvs: Tensor) -> None:
        (rv,) = rvs
        require_family(rv, self.name, pm.Normal)
        # A child's transform may have `rv` in its bounds, and would then carry the child along.
        found = children(self.model, rv)
        self.refuse_other_children(
            rv, [x for x in found if not self.model.rvs_to_transforms.get(x)]
        )
        terms = [
            pm.logp(x, x, warn_rvs=False) if x in self.model.basic_RVs else x for x in (rv, *found)
        ]
        here, covariance = update.values[rv], self._covariance
        logp = update.now(sum(term.sum() for term in terms))
        gradient = pt.grad(logp, here)
        if update.maximise:
            options = [here + stride * (covariance @ gradient) for stride in self.STRIDES]
            logps = pt.stack([substitute(logp, {here: x}) for x in options])
            update.set(rv, pt.stack(options)[logps.argmax()])
            return
        update.rng, momentum = update.rng.normal(pt.zeros_like(here), 1.0)
        update.rng, minus_log_u = update.rng.exponential(pt.ones(2))
        root = pt.linalg.cholesky(covariance)
        step_size = pt.exp(-minus_log_u[1]) * 1.6 * here.shape[0] ** (-1 / 6)
        # The Langevin proposal is one leapfrog step, and its ratio is the change in energy.
        halfway = momentum + step_size / 2 * (gradient @ root)
        there = here + step_size * (root @ halfway)
        new_logp, new_gradient = (substitute(x, {here: there}) for x in (logp, gradient))
        final = halfway + step_size / 2 * (new_gradient @ root)
        accept = new_logp - logp + (momentum @ momentum - final @ final) / 2 > -minus_log_u[0]
        update.report_acceptance(rv.name, accept)
        update.set(rv, pt.switch(accept, there, here))
