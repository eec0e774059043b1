"""A Poisson rate made of bursts over a smooth background: declaring it, and reading it back.

A burst has an energy, an onset, and an envelope of Gaussian bumps with stick-breaking weights. It
sounds with the spectrum of its part. The background is one more part, whose gain and spectrum are
inverse-gamma chains: the reciprocals of the even links of a `GammaChain`.
"""

from dataclasses import dataclass

import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import equal_computations
from pytensor.graph.traversal import ancestors

from amtzoo.inference.compile.graph import (
    Tensor,
    UnsupportedModel,
    children,
    params,
    require_family,
    substitute,
    uses,
)
from amtzoo.inference.poisson.gamma_chain import GammaChain
from amtzoo.inference.poisson.likelihood import Factors
from amtzoo.models.performance_nmf.inference.burst_kernels import break_sticks, burst_gains

ROLES = {
    "present": pm.Bernoulli,
    "energy": pm.Gamma,
    "onset": pm.Normal,
    "sticks": pm.Beta,
    "spectra": pm.Gamma,
    "background": GammaChain,
    "background_gain": GammaChain,
}


def with_background(
    gains: Tensor, spectra: Tensor, background_gain: Tensor, background: Tensor
) -> tuple[Tensor, Tensor]:
    """The arguments of `poisson_counts`, with the two chains as the last part."""
    return (
        pt.concatenate([gains, 1 / background_gain[::2, None]], axis=1),
        pt.concatenate([spectra, 1 / background[None, ::2]]),
    )


@dataclass(frozen=True)
class Bursts:
    """The variables of such a model, and the pieces of its rate."""

    present: Tensor  # chooses between two priors of the energy
    energy: Tensor
    onset: Tensor
    sticks: Tensor
    spectra: Tensor
    background: Tensor
    background_gain: Tensor
    factors: Factors
    gains: Tensor  # the output of `burst_gains`

    @staticmethod
    def of(model: pm.Model, rvs: tuple[Tensor, ...], user: str) -> "Bursts":
        """`rvs` are in the order of ROLES. Anything that `user` would get wrong is refused."""
        factors = Factors.of(model)
        nodes = ancestors([factors.gains] if factors else [])
        gains = next((x for x in nodes if x.owner and x.owner.op == burst_gains), None)
        if factors is None or gains is None or len(rvs) != len(ROLES):
            raise UnsupportedModel(
                f"{user} needs poisson_counts of burst_gains, and the variables {', '.join(ROLES)}"
            )
        present, energy, onset, sticks, spectra, background, background_gain = rvs
        for rv, family in zip(rvs, ROLES.values(), strict=True):
            require_family(rv, user, family)
            for child in children(model, rv):
                if child is not (energy if rv is present else factors.rv):
                    raise UnsupportedModel(
                        f"{user} cannot update '{rv.name}': '{child.name}' depends on it, "
                        "and its conditional does not cover that"
                    )
        masses, _, *layout = gains.owner.inputs
        lengths = masses.owner.inputs[-1]
        expected = burst_gains(break_sticks(energy, sticks, lengths), onset, *layout)
        sides = with_background(expected, spectra, background_gain, background)
        is_plain = masses.owner.op == break_sticks and equal_computations(
            list(sides), [factors.gains, factors.spectra]
        )
        if not is_plain or any(uses(model, [lengths, *layout], rv) for rv in rvs):
            raise UnsupportedModel(f"{user} needs the rate to be bursts and a background, no more")
        return Bursts(
            present, energy, onset, sticks, spectra, background, background_gain, factors, gains
        )

    @property
    def masses(self) -> Tensor:
        """Bursts x bumps."""
        return self.gains.owner.inputs[0]

    @property
    def lengths(self) -> Tensor:
        """How many bumps each burst has."""
        return self.masses.owner.inputs[-1]

    @property
    def layout(self) -> list[Tensor]:
        """Each burst's part, and each bump's centre, width and layer."""
        return self.gains.owner.inputs[2:-1]

    def energy_priors(self) -> list[Tensor]:
        """The energy's shape and rate, and the case's probability: absent, present x bursts."""
        ones, (chance,) = pt.ones(self.lengths.shape), params(self.present)
        cases = []
        for state, probability in enumerate([1 - chance, chance]):
            given = {self.present: (state * ones).astype(self.present.dtype)}
            shape, scale = (substitute(x, given) for x in params(self.energy))
            cases.append([shape * ones, ones / scale, probability * ones])
        return [pt.stack(pair) for pair in zip(*cases, strict=True)]
