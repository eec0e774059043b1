"""The steps of a model of timed `Events`."""

from collections.abc import Sequence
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
    children,
    params,
    require_family,
    substitute,
    uses,
)
from amtzoo.inference.compile.step import Point, Step, Update
from amtzoo.inference.markov.markov_chain import MarkovChain
from amtzoo.models.rhythm_hmm.inference.kernels import filter_events, trace_events
from amtzoo.models.rhythm_hmm.inference.timing import Events, HeldChain, Timing


class TimingStep(Step):
    """Forward filtering, backward sampling of `[lag, place, tempo]` together; Viterbi with
    `maximise`. The lag's chain must start at 0, and from k go only to 0 or k + 1.

    The forward messages are kept for as long as the data and the parameters stay the same, so a
    model with no other variable pays for them once, and its draws are independent.
    """

    def __init__(self, vars: Sequence[Tensor], **options: Any) -> None:
        super().__init__(vars, **options)
        inputs, outputs = self._backward
        self._function = Compiled([*inputs, *self.model.value_vars], outputs)
        self._is_random = True
        self._given: list[np.ndarray] | None = None

    def update(self, update: Update, *rvs: Tensor) -> None:
        events = self.model.observed_RVs[0]
        require_family(events, self.name, Events)
        timing = Timing(*params(events))
        tables = self._tables(timing, rvs)
        runs, initial, moves, opening, drift = map(update.now, tables)
        given = Timing(*map(update.now, timing))
        gaps, mark = update.values[events][:, 0], update.values[events][:, 1].astype("int64")
        loose = given.loose_gap_density(gaps) * given.loose_marks[mark]
        seen = pt.cumsum(gaps), _run_weights(runs, loose)
        paces = drift, given.periods, given.spreads, given.noise

        # As an input, this also keeps the filter in compiled code where all else is fixed.
        best = pt.lscalar("best")
        messages = filter_events(
            *seen, given.marks.T[mark], initial, moves, given.lengths, opening, *paces, best
        )
        self._filter = Compiled([best, *self.model.value_vars], messages)
        roots = list(graph_inputs(messages))
        self._data = [x for x in roots if isinstance(x, SharedVariable)]
        self._parents = [x.name for x in self.model.value_vars if x in roots]
        self._known: Point = {"best": np.array(int(update.maximise))}

        kept = [x.type(name) for x, name in zip(messages, MESSAGES, strict=True)]
        rng, *paths = trace_events(update.rng, *kept, *seen, moves, given.lengths, *paces, best)
        self._backward = [update.rng, best, *kept], [*paths, rng]

    def _tables(self, timing: Timing, rvs: Sequence[Tensor]) -> list[Tensor]:
        if list(rvs) != list(timing[:3]):
            raise UnsupportedModel(
                f"{self.name} samples the events' lag, place and tempo, in order"
            )
        lag, place, tempo = rvs
        require_family(lag, self.name, MarkovChain)
        for chain in (place, tempo):
            require_family(chain, self.name, HeldChain)
            if params(chain)[2] is not lag:
                raise UnsupportedModel(f"{self.name} needs '{chain.name}' held by '{lag.name}'")
        tables = [params(lag)[1], *params(place)[:2], *params(tempo)[:2]]
        for rv in rvs:
            self.refuse_other_children(rv, [*rvs, self.model.observed_RVs[0]])
            if uses(self.model, [*tables, *timing[3:]], rv):
                raise UnsupportedModel(f"{self.name} needs tables that ignore '{rv.name}'")
        return tables

    def _with_messages(self, point: Point) -> Point:
        given = [x.get_value(borrow=True) for x in self._data] + [point[x] for x in self._parents]
        if self._given is None or not all(map(np.array_equal, given, self._given)):
            self._known |= zip(MESSAGES, self._filter({**point, **self._known}), strict=True)
            self._given = [np.copy(x) for x in given]
        return {**point, **self._known}

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        moved, stats = super().step(self._with_messages(point))
        return {name: moved[name] for name in point}, stats

    def warm_up(self, point: Point) -> None:
        super().warm_up(self._with_messages(point))


MESSAGES = ("forward messages", "live places", "message scales")


def _run_weights(runs: Tensor, loose: Tensor) -> Tensor:
    """The kernels' `weights`, from the lag's transitions and each event's density if loose."""
    events, lags = loose.shape[0], runs.shape[0]
    back = pt.arange(events + 1)[:, None] - pt.arange(1, lags)
    further = runs[pt.arange(lags - 1), pt.arange(1, lags)] * loose[pt.maximum(back, 0)]
    reached = pt.cumprod(pt.concatenate([pt.ones((events + 1, 1)), further], axis=1), axis=1)
    return pt.concatenate([reached[:-1] * runs[:, 0], reached[-1:]])


class GradientStep(Step):
    """Moves of a Normal vector along the gradient of its log conditional, whatever its children.

    `covariance` is a fixed guess at the conditional's, which sets the moves' shape but not what
    they target. A draw is Metropolis-adjusted Langevin; with `maximise` it is a line search.
    """

    STRIDES = (0.0, 0.05, 0.3, 1.0)

    def __init__(self, vars: Sequence[Tensor], covariance: Tensor, **options: Any) -> None:
        self._covariance = covariance
        super().__init__(vars, **options)

    def update(self, update: Update, *rvs: Tensor) -> None:
        (rv,) = rvs
        require_family(rv, self.name, pm.Normal)
        terms = [
            pm.logp(x, x, warn_rvs=False) if x in self.model.basic_RVs else x
            for x in (rv, *children(self.model, rv))
        ]
        here, covariance = update.values[rv], self._covariance
        height = update.now(sum(term.sum() for term in terms))
        slope = pt.grad(height, here)
        if update.maximise:
            options = [here + stride * (covariance @ slope) for stride in self.STRIDES]
            heights = pt.stack([substitute(height, {here: x}) for x in options])
            update.set(rv, pt.stack(options)[heights.argmax()])
            return
        update.rng, noise = update.rng.normal(pt.zeros_like(here), 1.0)
        update.rng, slack = update.rng.exponential(pt.ones(2))
        root = pt.linalg.cholesky(covariance)
        stride = pt.exp(-slack[1]) * 1.6 * here.shape[0] ** (-1 / 6)
        push = noise + stride / 2 * (slope @ root)
        there = here + stride * (root @ push)
        new_height, new_slope = (substitute(x, {here: there}) for x in (height, slope))
        pull = push + stride / 2 * (new_slope @ root)
        gain = new_height - height + (noise @ noise - pull @ pull) / 2
        update.set(rv, pt.switch(gain > -slack[0], there, here))
