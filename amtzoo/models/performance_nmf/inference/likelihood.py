"""The rate (17), single tones plus a nonharmonic component: declaring it, and reading it back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import equal_computations
from pytensor.graph.traversal import ancestors
from pytensor.tensor.basic import Join
from pytensor.tensor.elemwise import Elemwise

from amtzoo.inference.compile.graph import (
    Tensor,
    UnsupportedModel,
    children,
    is_family,
    params,
    require_family,
    substitute,
    uses,
)
from amtzoo.inference.poisson.gamma_chain import GammaChain
from amtzoo.inference.poisson.likelihood import Factors
from amtzoo.models.performance_nmf.inference.tone_kernels import Tones, activations, stick_breaking


def with_noise(
    activation: Tensor, bases: Tensor, noise_gain: Tensor, noise: Tensor
) -> tuple[Tensor, Tensor]:
    """U and H of (1), with the nonharmonic component as part K + 1, for `poisson_counts`.

    Parameters
    ----------
    activation : (frames, keys)
        The single tones' sum (10).
    bases : (keys, bins)
        The harmonic bases (7).
    noise_gain, noise : (2 frames - 1,) and (2 bins - 1,)
        `GammaChain`s, whose links are the reciprocals of the inverse-gamma chains (13) and (8).
        The even links are 1 / U and 1 / H, and the odd ones 1 / g.

    Returns
    -------
    U : (frames, keys + 1)
    H : (keys + 1, bins)
    """
    return (
        pt.concatenate([activation, _as_column(noise_gain)], axis=1),
        pt.concatenate([bases, _as_row(noise)]),
    )


def _as_column(links: Tensor) -> Tensor:
    return 1 / links[::2, None]


def _as_row(links: Tensor) -> Tensor:
    return 1 / links[None, ::2]


def _links_of(block: Tensor, arrange: Callable[[Tensor], Tensor]) -> Tensor:
    """The vector from which `arrange` made this block of the rate; the block itself if none."""
    vectors = (x for x in ancestors([block]) if getattr(x, "ndim", None) == 1)
    return next((x for x in vectors if equal_computations([arrange(x)], [block])), block)


def _and_last(matrix: Tensor, axis: int) -> list[Tensor]:
    """The two blocks of a matrix that is another with one more row or column; else nothing."""
    op = matrix.owner and matrix.owner.op
    blocks = matrix.owner.inputs if isinstance(op, Join) and op.axis == axis else []
    return blocks if len(blocks) == 2 and blocks[1].broadcastable[axis] else []


@dataclass(frozen=True)
class ToneModel:
    """The parts of the rate (17), read back from a model's graph. Any of them may be fixed."""

    model: pm.Model
    factors: Factors
    activation: Tensor  # (10), the output of `activations`
    tones: Tones
    lengths: Tensor  # how many components each tone has
    energy: Tensor  # v
    sticks: Tensor  # L
    bases: Tensor  # the harmonic H
    noise: Tensor  # the chain of the nonharmonic H
    noise_gain: Tensor  # the chain of the nonharmonic U

    @staticmethod
    def of(model: pm.Model, user: str) -> "ToneModel":
        """Raises `UnsupportedModel`, in the name of `user`, if the rate has another form."""
        factors = Factors.of(model)
        blocks = _and_last(factors.gains, 1) + _and_last(factors.spectra, 0) if factors else []
        if factors and len(blocks) == 4 and blocks[0].owner and blocks[0].owner.op == activations:
            activation, column, bases, row = blocks
            tones = Tones(*activation.owner.inputs[:-1])
            if tones.masses.owner and tones.masses.owner.op == stick_breaking:
                energy, sticks, lengths = tones.masses.owner.inputs
                noise, noise_gain = _links_of(row, _as_row), _links_of(column, _as_column)
                parts = lengths, energy, sticks, bases, noise, noise_gain
                return ToneModel(model, factors, activation, tones, *parts)
        raise UnsupportedModel(
            f"{user} needs the rate to be single tones and noise, no more: poisson_counts of "
            "with_noise of activations of stick_breaking"
        )

    @property
    def shape(self) -> Tensor:
        """That of the activation."""
        return self.activation.owner.inputs[-1]

    @property
    def priors(self) -> list[tuple[Tensor, type]]:
        """Each part that can be updated, with the family of prior that its update is for."""
        return [
            (self.energy, pm.Gamma),
            (self.tones.onsets, pm.Normal),
            (self.sticks, pm.Beta),
            (self.bases, pm.Gamma),
            (self.noise, GammaChain),
            (self.noise_gain, GammaChain),
        ]

    def check(self, rvs: Sequence[Tensor], user: str) -> Tensor | None:
        """Refuse each variable whose conditional `user` would get wrong.

        Returns the one among them, if any, that says which notes were played.
        """
        played = next((rv for rv in rvs if is_family(rv, pm.Bernoulli)), None)
        for rv in rvs:
            for child in children(self.model, rv):
                if child is not (self.energy if rv is played else self.factors.rv):
                    raise UnsupportedModel(
                        f"{user} cannot update '{rv.name}': '{child.name}' depends on it, "
                        "and its conditional does not cover that",
                        rv,
                    )
            if rv is played:
                self._check_indicator(rv, user)
            else:
                self._check_part(rv, user)
        return played

    def _check_part(self, rv: Tensor, user: str) -> None:
        constants = [self.factors.mask, self.lengths, self.shape, *self.tones[2:]]
        found = [(part, family) for part, family in self.priors if uses(self.model, [part], rv)]
        if len(found) != 1 or found[0][0] is not rv or uses(self.model, constants, rv):
            raise UnsupportedModel(
                f"{user} needs '{rv.name}' to be the energies, onsets, sticks, bases or one chain "
                "of the noise, and nothing else",
                rv,
            )
        require_family(rv, user, found[0][1])

    def _check_indicator(self, played: Tensor, user: str) -> None:
        def is_notewise(x: Tensor) -> bool:
            if x is played or not uses(self.model, [x], played):
                return True
            return isinstance(x.owner.op, Elemwise) and all(map(is_notewise, x.owner.inputs))

        prior = self.energy.owner.inputs if children(self.model, played) else []
        if played.broadcastable != (False,) or not all(map(is_notewise, prior)):
            raise UnsupportedModel(
                f"{user} needs each entry of '{played.name}' to set the prior of its own note's "
                "energy, and of no other",
                played,
            )

    def cases(self, played: Tensor) -> list[tuple[Tensor, Tensor]]:
        """`played` with no note played and with every note played, each with its probability."""
        ones, (chance,) = pt.ones(self.lengths.shape), params(played)
        return [
            ((state * ones).astype(played.dtype), probability * ones)
            for state, probability in enumerate([1 - chance, chance])
        ]

    def energy_priors(self, played: Tensor) -> list[Tensor]:
        """The shape and rate of (15), and the case's probability: (omitted, played) x notes."""
        ones, rows = pt.ones(self.lengths.shape), []
        for state, probability in self.cases(played):
            shape, scale = (substitute(x, {played: state}) for x in params(self.energy))
            rows.append([shape * ones, ones / scale, probability])
        return [pt.stack(pair) for pair in zip(*rows, strict=True)]
