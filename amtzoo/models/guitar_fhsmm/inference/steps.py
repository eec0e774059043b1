"""The step of a semi-Markov chain that switches the spectrum of one part of a Poisson rate."""

import pymc as pm
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.graph.basic import equal_computations
from pytensor.tensor.basic import Join

from amtzoo.inference.compile.graph import (
    Tensor,
    UnsupportedModel,
    children,
    is_family,
    is_scalar_op,
    params,
    require_family,
    row_lookup,
    uses,
)
from amtzoo.inference.compile.step import Step, Update
from amtzoo.inference.markov.hsmm_kernels import sample_segments
from amtzoo.inference.markov.semi_markov import SemiMarkov, state_of
from amtzoo.inference.poisson.count_kernels import cell_rates, exposure, nonzero_cells
from amtzoo.inference.poisson.likelihood import Factors
from amtzoo.models.guitar_fhsmm.inference.switch_kernel import switch_gains


def switched(gain: Tensor, path: Tensor, step_of_frame: Tensor, selector: Tensor) -> Tensor:
    """Frames x spectra: each frame's gain, given to the spectra that the path's state selects.

    `selector` is states x spectra, and a row of zeros is a silent state.
    """
    return gain[:, None] * pt.as_tensor(selector)[state_of(path)[step_of_frame]]


class SegmentStep(Step):
    """Forward filtering, backward sampling of `SemiMarkov` chains, in the order given.

    A chain may enter the gains of `poisson_counts` through `switched`, and may be the context of
    other chains. No counts are allocated: each state is judged by the whole mixture's likelihood.
    """

    def update(self, update: Update, *rvs: Tensor) -> None:
        factors = Factors.of(self.model)
        for path in rvs:
            require_family(path, self.name, SemiMarkov)
            found = [c for c in children(self.model, path) if c in self.model.basic_RVs]
            followers = [child for child in found if is_family(child, SemiMarkov)]
            self.refuse_other_children(path, [*followers, *([factors.rv] if factors else [])])
            loglik = counts_loglik(self.model, path)
            for follower in followers:
                loglik += follower_loglik(self.model, path, follower)
            update.set(path, update.draw(sample_segments, loglik[:, None], *params(path))[0])


def _steps_by_states(path: Tensor) -> Tensor:
    initial, *_, phase = params(path)
    return pt.zeros((phase.shape[0], initial.shape[1]))


def follower_loglik(model: pm.Model, path: Tensor, follower: Tensor) -> Tensor:
    """Steps x states: the log probability of the moves of a chain whose context is `path`."""
    initial, transitions, context, durations, phase = params(follower)
    tables = [initial, transitions, durations, phase]
    if uses(model, tables, path) or not equal_computations([context], [state_of(path)]):
        raise UnsupportedModel(
            f"SegmentStep needs '{follower.name}' to depend on '{path.name}' only through "
            f"the context state_of({path.name})"
        )
    state, begins = state_of(follower), pt.eq(follower[1:, 1], 0)[:, None]
    moves = pt.switch(begins, transitions.transpose(1, 2, 0)[state[:-1], state[1:]], 1.0)
    return pt.log(pt.maximum(pt.concatenate([initial.T[state[:1]], moves]), 1e-300))


def counts_loglik(model: pm.Model, path: Tensor) -> Tensor:
    """Steps x states: the log likelihood of a step's counts, less that with this part silent."""
    factors = Factors.of(model)
    if factors is None or factors.rv not in children(model, path):
        return _steps_by_states(path)
    join = factors.gains.owner
    blocks = join.inputs if join and isinstance(join.op, Join) and join.op.axis == 1 else []
    own = [block for block in blocks if uses(model, [block], path)]
    found = _read_switched(own[0], path) if len(own) == 1 else None
    if not found or uses(model, [*found, factors.spectra], path):
        raise UnsupportedModel(
            f"SegmentStep needs '{path.name}' to enter the rate once, as a block of the "
            "concatenated gains that `switched` made"
        )
    gain, step_of_frame, selector = found
    without = [pt.zeros(x.shape) if x is own[0] else x for x in blocks]
    alone = [selector if x is own[0] else pt.zeros((selector.shape[0], x.shape[1])) for x in blocks]
    options = pt.concatenate(alone, axis=1) @ factors.spectra
    starts, bins, counts = factors.cells()
    others = cell_rates(starts, bins, pt.concatenate(without, axis=1), factors.spectra)
    expected = gain[:, None] * exposure(*nonzero_cells(~factors.mask)[:2], options)
    by_frame = switch_gains(starts, bins, counts, others, gain, options) - expected
    return _steps_by_states(path)[step_of_frame].inc(by_frame)


def _read_switched(block: Tensor, path: Tensor) -> tuple[Tensor, Tensor, Tensor] | None:
    """The gain, steps and selector that `switched` was given, if that is what made the block."""
    if not is_scalar_op(block, ps.Mul) or len(block.owner.inputs) != 2:
        return None
    column, selected = block.owner.inputs
    outer = row_lookup(selected)
    inner = outer and row_lookup(outer[1])
    if not (outer and inner and column.broadcastable[1]):
        return None
    is_plain = equal_computations([inner[0]], [state_of(path)])
    return (column[:, 0], inner[1], outer[0]) if is_plain else None
