"""The steps for a binary roll that switches parts of a Poisson rate, and for its prior."""

from collections.abc import Sequence
from typing import Any

import pymc as pm
import pytensor.scalar as ps
import pytensor.tensor as pt

from amtzoo.inference.compile.graph import (
    Tensor,
    UnsupportedModel,
    children,
    is_family,
    is_monomial,
    is_scalar_op,
    params,
    require_family,
    row_lookup,
    substitute,
    uses,
)
from amtzoo.inference.compile.step import Step, Update
from amtzoo.inference.poisson.count_kernels import events
from amtzoo.inference.poisson.likelihood import Factors
from amtzoo.inference.poisson.steps import require_factors
from amtzoo.inference.roll.cell_kernel import sweep_cells
from amtzoo.inference.roll.note_chains import NoteChains, NotePrior
from amtzoo.inference.roll.prior import ROLL_FAMILIES, RollPrior
from amtzoo.inference.roll.row_kernel import sweep_rows


class RollStep(Step):
    """Draws each pitch's whole row given the others, with the allocation integrated out.

    With `single_site` it draws one cell at a time, which differs only under a Markov prior. The
    roll, or `roll[unit]` for a vector of each frame's unit, must multiply the first columns of the
    gains.
    """

    def __init__(
        self, vars: Sequence[Tensor], *, single_site: bool = False, **options: Any
    ) -> None:
        self.single_site = single_site
        super().__init__(vars, **options)

    def update(self, update: Update, *rvs: Tensor) -> None:
        (roll,) = rvs
        require_family(roll, self.name, *ROLL_FAMILIES)
        factors, prior = require_factors(self.model, self.name), RollPrior.of(self.model, roll)
        self.refuse_other_children(roll, [factors.rv, *prior.terms])
        gains, unit = self._switched(factors, roll)
        others = pt.concatenate([pt.zeros((unit.shape[0], 0)), *factors.gain_blocks()[1:]], axis=1)
        tables, state = prior.tables()
        on = pt.stack(tables, axis=-1)
        log_prior = pt.stack([pt.log1p(-on), pt.log(on)], axis=-1)
        (new,) = update.draw(
            sweep_cells if self.single_site or len(tables) == 1 else sweep_rows,
            *(roll.astype("int8"), unit, gains, others, factors.gain_exposure(), factors.spectra),
            *(*events(factors.data * factors.mask), log_prior, state, prior.weight),
        )
        update.set(roll, new)

    def _switched(self, factors: Factors, roll: Tensor) -> tuple[Tensor, Tensor]:
        """The gains that the roll switches, as they would be if all were on; each frame's unit."""
        block, *others = *factors.gain_blocks(), factors.spectra
        switch = block
        while is_scalar_op(switch, ps.Mul):
            tied = [x for x in switch.owner.inputs if uses(self.model, [x], roll)]
            if len(tied) != 1:
                break
            (switch,) = tied
        table, unit = row_lookup(switch) or (switch, pt.arange(roll.shape[0]))
        if table is not roll or uses(self.model, others, roll):
            raise UnsupportedModel(
                f"{self.name} needs '{roll.name}' to multiply the first columns of the gains"
            )
        return substitute(block, {switch: pt.ones_like(switch)}), unit


def rolls_of(step: Step, rv: Tensor) -> list[RollPrior]:
    """The rolls whose prior has `rv` in it. Any other child is refused."""
    model = step.model
    rolls = [c for c in children(model, rv) if c in model.basic_RVs and c.ndim == 2]
    priors = [RollPrior.of(model, roll) for roll in rolls if is_family(roll, *ROLL_FAMILIES)]
    priors += [NotePrior.of(model, roll) for roll in rolls if is_family(roll, NoteChains)]
    step.refuse_other_children(rv, [term for prior in priors for term in prior.terms])
    return priors


class BetaStep(Step):
    """Conjugate draws of the probabilities of a roll's cells, however they are tied."""

    def update(self, update: Update, *rvs: Tensor) -> None:
        for rv in rvs:
            require_family(rv, self.name, pm.Beta)
            successes, failures = (x + pt.zeros_like(rv) for x in params(rv))
            for prior in rolls_of(self, rv):
                for p, on, off in prior.trials():
                    if not is_monomial(self.model, p, rv, scaled=False):
                        raise UnsupportedModel(
                            f"{self.name} needs the probabilities of '{prior.roll.name}' to be "
                            f"plain entries of '{rv.name}'"
                        )
                    if uses(self.model, [p], rv):
                        cells = pt.broadcast_to(p, prior.roll.shape)
                        successes += update.gather(cells, rv, on)
                        failures += update.gather(cells, rv, off)
            update.set(rv, update.beta(successes, failures))
