"""The prior of a binary roll, read from the model's graph, with its optional weight."""

from dataclasses import dataclass

import pymc as pm
import pytensor.tensor as pt

from amtzoo.inference.compile.graph import Tensor, is_family, params, row_lookup
from amtzoo.inference.roll.binary_chains import BinaryChains, previous

ROLL_FAMILIES = (pm.Bernoulli, BinaryChains)


@dataclass(frozen=True)
class RollPrior:
    """A units x pitches roll with a Bernoulli or `BinaryChains` prior."""

    roll: Tensor
    probabilities: list[Tensor]  # of a 1: one matrix, or one after a 0 and one after a 1
    weight: Tensor  # the power to which each unit's prior is raised
    terms: list[Tensor]  # the roll and its weight's potential: what these conditionals cover

    @staticmethod
    def of(model: pm.Model, roll: Tensor) -> "RollPrior":
        weights = [p for p in model.potentials if getattr(p.tag, "weighs", None) is roll]
        weight = 1 + sum((p.tag.extra for p in weights), pt.zeros(roll.shape[0]))
        return RollPrior(roll, params(roll), weight, [roll, *weights])

    def trials(self) -> list[tuple[Tensor, Tensor, Tensor]]:
        """Each matrix of probabilities, with the weighted 1s and 0s that it has to explain."""
        weight = self.weight[:, None]
        if is_family(self.roll, BinaryChains):
            applies = [weight * (1 - previous(self.roll)), weight * previous(self.roll)]
        else:
            applies = [weight]
        return [
            (p, share * self.roll, share * (1 - self.roll))
            for p, share in zip(self.probabilities, applies, strict=True)
        ]

    def tables(self) -> tuple[list[Tensor], Tensor]:
        """The probabilities as tables of states x pitches, and the state of each unit."""
        lookups = [row_lookup(p) for p in self.probabilities]
        found = [lookup for lookup in lookups if lookup is not None]
        if len(found) == len(lookups) and all(rows is found[0][1] for _, rows in found):
            return [table for table, _ in found], found[0][1]
        units, pitches = self.roll.shape
        if all(p.type.shape[0] == 1 for p in self.probabilities):
            tables = [pt.broadcast_to(p, (1, pitches)) for p in self.probabilities]
            return tables, pt.zeros(units, "int64")
        return [pt.broadcast_to(p, (units, pitches)) for p in self.probabilities], pt.arange(units)


def weigh_prior(roll: Tensor, weight: Tensor) -> Tensor:
    """Raise each unit's prior to the power `weight`, as a potential that the steps know.

    Forward draws ignore potentials, so a weighted model cannot be simulated.
    """
    extra = pt.as_tensor(weight) - 1.0
    trials = RollPrior(roll, params(roll), extra, []).trials()
    logp = sum((on * pt.log(p) + off * pt.log1p(-p)).sum() for p, on, off in trials)
    potential = pm.Potential(f"{roll.name}_weight", logp)
    potential.tag.weighs, potential.tag.extra = roll, extra
    return potential
