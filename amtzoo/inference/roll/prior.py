"""The prior of a binary roll, read from the model's graph, with its optional weight."""

from dataclasses import dataclass
from typing import NamedTuple

import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import equal_computations

from amtzoo.inference.compile.graph import Tensor, is_family, params, row_lookup
from amtzoo.inference.roll.binary_chains import BinaryChains, previous

ROLL_FAMILIES = (pm.Bernoulli, BinaryChains)


class Trials(NamedTuple):
    """Bernoulli trials in each cell of a roll. Every field broadcasts to units x pitches."""

    probability: Tensor
    successes: Tensor
    failures: Tensor


@dataclass(frozen=True)
class RollPrior:
    """A units x pitches roll with a Bernoulli or `BinaryChains` prior."""

    roll: Tensor
    probabilities: list[Tensor]  # of a 1: one matrix, or one after a 0 and one after a 1
    weight: Tensor  # the power to which each unit's prior is raised
    terms: list[Tensor]  # the roll and its weight's potential: what these conditionals cover

    @staticmethod
    def of(model: pm.Model, roll: Tensor) -> "RollPrior":
        """The prior of a random variable, with any weights that `weigh_prior` has given it."""
        weights = [
            prior
            for prior in prior_weights(model)
            if prior.roll is roll and prior.probabilities == params(roll)
        ]
        weight = 1 + sum((prior.weight for prior in weights), pt.zeros(roll.shape[0]))
        return RollPrior(roll, params(roll), weight, [roll, *(x.terms[0] for x in weights)])

    def trials(self) -> list[Trials]:
        """Each matrix of probabilities, with the weighted 1s and 0s that it has to explain."""
        weight = self.weight[:, None]
        if len(self.probabilities) == 2:
            applies = [weight * (1 - previous(self.roll)), weight * previous(self.roll)]
        else:
            applies = [weight]
        return [
            Trials(p, share * self.roll, share * (1 - self.roll))
            for p, share in zip(self.probabilities, applies, strict=True)
        ]

    def other_parameters(self) -> list[Tensor]:
        """What the prior depends on besides its `probabilities`."""
        return [self.weight]

    def tables(self) -> tuple[list[Tensor], Tensor]:
        """The probabilities as tables of states x pitches, and the state of each unit."""
        lookups = [row_lookup(p) for p in self.probabilities]
        found = [lookup for lookup in lookups if lookup is not None]
        if len(found) == len(lookups) and all(
            equal_computations([rows], [found[0][1]]) for _, rows in found
        ):
            return [table for table, _ in found], found[0][1]
        units, pitches = self.roll.shape
        if all(p.type.shape[0] == 1 for p in self.probabilities):
            tables = [pt.broadcast_to(p, (1, pitches)) for p in self.probabilities]
            return tables, pt.zeros(units, "int64")
        return [pt.broadcast_to(p, (units, pitches)) for p in self.probabilities], pt.arange(units)


def weigh_prior(roll: Tensor, weight: Tensor) -> Tensor:
    """Raise each unit's prior to the power `weight`, as a potential that the steps know.

    Forward draws ignore potentials, so a weighted model cannot be simulated.

    Parameters
    ----------
    roll : random variable, units x pitches
        Bernoulli or `BinaryChains`.
    weight : tensor, units

    Returns
    -------
    tensor
        The potential, named after the roll.

    Examples
    --------
    >>> with pm.Model():
    ...     weigh_prior(pm.Bernoulli("roll", 0.1, shape=(2, 88)), [3.0, 1.0]).name
    'roll_weight'
    """
    is_markov = is_family(roll, BinaryChains)
    p = pt.switch(previous(roll), *params(roll)[::-1]) if is_markov else params(roll)[0]
    extra = pt.as_tensor(weight) - 1.0
    logp = (extra.dimshuffle(0, "x") * pt.switch(roll, pt.log(p), pt.log1p(-p))).sum()
    potential = pm.Potential(f"{roll.name}_weight", logp)
    potential.tag.weighs_markov_prior = is_markov  # a tag survives a copy if it holds no tensor
    return potential


def prior_weights(model: pm.Model) -> list[RollPrior]:
    """Each potential of `weigh_prior`, read back as a prior whose weight is the excess over 1."""
    found = []
    for potential in model.potentials:
        if hasattr(potential.tag, "weighs_markov_prior"):
            column, logp = potential.owner.inputs[0].owner.inputs
            roll, log_on, _ = logp.owner.inputs
            (p,) = log_on.owner.inputs
            probabilities = p.owner.inputs[:0:-1] if potential.tag.weighs_markov_prior else [p]
            found.append(RollPrior(roll, probabilities, column.owner.inputs[0], [potential]))
    return found
