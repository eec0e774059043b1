"""The steps of a hidden Markov model that emits a binary roll."""

import pymc as pm
import pytensor.tensor as pt

from amtzoo.inference.compile.graph import (
    Tensor,
    UnsupportedModel,
    children,
    is_family,
    is_monomial,
    params,
    require_family,
    uses,
)
from amtzoo.inference.compile.step import Step, Update
from amtzoo.inference.markov.hmm_kernels import sample_path, viterbi
from amtzoo.inference.markov.markov_chain import MarkovChain
from amtzoo.inference.roll.prior import RollPrior
from amtzoo.inference.roll.steps import rolls_of


def state_loglik(prior: RollPrior) -> Tensor:
    """The log probability of each unit of the roll in each state: units x states."""
    tables, _ = prior.tables()
    return sum(
        pt.dot(on, pt.log(table).T) + pt.dot(off, pt.log1p(-table).T)
        for table, (_, on, off) in zip(tables, prior.trials(), strict=True)
    )


class PathStep(Step):
    """Forward filtering, backward sampling of a `MarkovChain` whose states pick a roll's prior."""

    def update(self, update: Update, *rvs: Tensor) -> None:
        (path,) = rvs
        require_family(path, self.name, MarkovChain)
        initial, transitions, steps = params(path)
        loglik = pt.zeros((steps.shape[0], initial.shape[0]))
        for prior in rolls_of(self, path):
            tables, state = prior.tables()
            if state is not path or uses(self.model, tables, path):
                raise UnsupportedModel(
                    f"{self.name} needs the prior of '{prior.roll.name}' to be table[{path.name}]"
                )
            loglik = loglik + state_loglik(prior)
        chain = loglik, initial, transitions
        update.set(
            path, viterbi(*chain) if update.maximise else update.draw(sample_path, *chain)[0]
        )


class DirichletStep(Step):
    """Conjugate draws of a `MarkovChain`'s initial and transition probabilities."""

    def update(self, update: Update, *rvs: Tensor) -> None:
        for rv in rvs:
            require_family(rv, self.name, pm.Dirichlet)
            found = [c for c in children(self.model, rv) if c in self.model.basic_RVs]
            paths = [child for child in found if is_family(child, MarkovChain)]
            self.refuse_other_children(rv, paths)
            concentration = params(rv)[0] + pt.zeros_like(rv)
            for path in paths:
                initial, transitions, _ = params(path)
                visits = pt.zeros_like(initial)[path[0]].inc(1)
                moves = pt.zeros_like(transitions)[path[:-1], path[1:]].inc(1)
                for table, counts in ((initial, visits), (transitions, moves)):
                    if not is_monomial(self.model, table, rv):
                        raise UnsupportedModel(
                            f"{self.name} needs '{rv.name}' to be a factor of the probabilities "
                            f"of '{path.name}'"
                        )
                    if uses(self.model, [table], rv):
                        shares = counts / pt.maximum(table, 1e-300)
                        concentration += rv * update.gather(table, rv, shares)
            update.set(rv, update.dirichlet(concentration))
