"""Variational Bayes, section III of the paper. Numbers in brackets are its equations.

Every variable has its own factor (23), except that `played` and the energy share one. So has the
allocation of each cell's counts, and the counts of masked cells and of frames beyond the ends are
latent. Each update (25) is the best factor given the others, so the bound never falls.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy import ndarray as Array
from scipy.special import gammaln, rel_entr, softmax

from amtzoo.inference.compile.compiled import NUMPY
from amtzoo.inference.compile.graph import Tensor, UnsupportedModel, params, uses
from amtzoo.inference.compile.step import Point
from amtzoo.models.performance_nmf.inference.likelihood import ToneModel
from amtzoo.models.performance_nmf.inference.mean_field import (
    Beta,
    Gamma,
    InverseChain,
    Normal,
    call,
)
from amtzoo.models.performance_nmf.inference.tone_kernels import (
    Tones,
    activations,
    expected_allocation,
)


@dataclass(frozen=True, eq=False)
class MeanField:
    """The variational posterior q of (29)."""

    played: Array  # probabilities: (omitted, played) x notes
    energy: Gamma  # in each of those cases
    onset: Normal
    sticks: Beta
    bases: Gamma
    noise: InverseChain
    noise_gain: InverseChain

    @property
    def mean_energy(self) -> Array:
        return (self.played * self.energy.mean).sum(0)


class Allocation(NamedTuple):
    """Sums of the expected counts Y C, where C is (27)."""

    by_component: Array  # notes x components
    moments: Array  # the same, with each count weighted by its frame less the component's centre
    by_bin: Array  # (keys + 1) x bins, the noise last
    noise_by_frame: Array


@dataclass(frozen=True, eq=False)
class State:
    """A variational posterior, the best allocation for it, and the bound (50) there."""

    q: MeanField
    allocation: Allocation
    bound: float


class CoordinateAscent:
    """The paper's updates, with the priors of the declaration. It is a `Family`.

    Parameters
    ----------
    vars : sequence of random variables
        `played` and every part of the rate, in any order. None may be fixed or have a hyperprior.
    model : pm.Model, optional
        By default, the model of the enclosing `with` block.
    """

    def __init__(self, vars: Sequence[Tensor], model: pm.Model | None = None) -> None:
        model, name = pm.modelcontext(model), "variational Bayes"
        parts = ToneModel.of(model, name)
        played = parts.check(vars, name)
        rvs = [played, *(part for part, _ in parts.priors)]
        if played is None or not all(rv in vars and rv in model.free_RVs for rv in rvs):
            raise UnsupportedModel(
                f"{name} needs all of its variables to be free; to fix one, use --method mcmc"
            )
        self.vars = [model.rvs_to_values[rv] for rv in rvs]
        self._names = [played.name, *(part.name for part, _ in parts.priors)]
        if self._names != [var.name for var in self.vars]:
            raise UnsupportedModel(f"{name} needs variables with default_transform=None")

        def read(rv: Tensor, expressions: list[Tensor]) -> list[Array]:
            for parent in model.basic_RVs:
                if uses(model, expressions, parent):
                    raise UnsupportedModel(
                        f"{name} needs '{rv.name}' free of '{parent.name}'; use --method mcmc"
                    )
            return pytensor.function([], list(map(pt.as_tensor, expressions)), mode=NUMPY)()

        def prior(rv: Tensor, shape: tuple[int, ...]) -> list[Array]:
            return [np.broadcast_to(x, shape).astype(float) for x in read(rv, params(rv)[:2])]

        factors = parts.factors
        constants = [*parts.tones[2:], parts.lengths, parts.shape, factors.data, factors.mask]
        *layout, lengths, self._shape, data, mask = read(factors.rv, constants)
        self._tones = Tones(None, None, *layout)
        self._data, self._holes = (data * mask).astype(float), np.nonzero(~mask)
        self._constant = -gammaln(self._data + 1).sum()
        self._components_left = lengths[:, None] - np.arange(len(self._tones.widths))
        shape, rate, self._chance = read(parts.energy, parts.energy_priors(played))
        self._energy = Gamma(shape, rate)
        self._onset = Normal(*prior(parts.tones.onsets, lengths.shape))
        self._sticks = Beta(*prior(parts.sticks, self._components_left[:, 1:].shape))
        shape, scale = prior(parts.bases, (self._shape[1], data.shape[1]))
        self._bases = Gamma(shape, 1 / scale)
        self._chains = [prior(rv, ()) for rv in (parts.noise, parts.noise_gain)]

    def begin(self, point: Point) -> State:
        """Allocate the counts as at this point, and fit every factor to them."""
        _, energy, onsets, sticks, bases, noise, gain = (point[name] for name in self._names)
        masses = self._masses(np.log(energy), np.log(sticks), np.log1p(-sticks))
        spectrum, level = 1 / noise[::2], 1 / gain[::2]
        tones = self._tones._replace(masses=masses, onsets=onsets)
        counts, _ = self._allocate(tones, bases, spectrum, level)
        (tie, start), (gain_tie, gain_start) = (map(float, chain) for chain in self._chains)
        chains = (
            InverseChain.given(tie, start, noise[::2], counts.by_bin[-1], level.sum()),
            InverseChain.given(
                gain_tie, gain_start, gain[::2], counts.noise_by_frame, spectrum.sum()
            ),
        )
        return self.state_of(self._update(counts, bases, *chains))

    def improve(self, state: State) -> State:
        """One round of updates (25)."""
        q = state.q
        return self.state_of(self._update(state.allocation, q.bases.mean, q.noise, q.noise_gain))

    def draw(self, state: State, rng: np.random.Generator) -> Point:
        """One draw of the variables from the approximation."""
        q = state.q
        played = (rng.random(q.played.shape[1]) < q.played[1]).astype(self.vars[0].dtype)
        others = (q.onset, q.sticks, q.bases, q.noise, q.noise_gain)
        values = [played, np.choose(played, q.energy.draw(rng)), *(x.draw(rng) for x in others)]
        return dict(zip(self._names, values, strict=True))

    def state_of(self, q: MeanField) -> State:
        """Allocate the counts by (31) and (32), and take the bound (50)."""
        masses = self._masses((q.played * q.energy.mean_log).sum(0), *q.sticks.mean_logs)
        # In (31), the mean of τ² exceeds the square of τ's mean by its variance.
        masses *= np.exp(-((q.onset.sd[:, None] / self._tones.widths) ** 2) / 2)
        tones = self._tones._replace(masses=masses, onsets=q.onset.mean)
        others = (np.exp(x.mean_log) for x in (q.bases, q.noise, q.noise_gain))
        allocation, log_terms = self._allocate(tones, *others)
        # The second term of (28), by (35).
        expected = q.mean_energy @ q.bases.mean.sum(1)[tones.keys]
        expected += q.noise.mean.sum() * q.noise_gain.mean.sum()
        divergences = [
            rel_entr(q.played, self._chance) + q.played * q.energy.divergence(self._energy),
            q.onset.divergence(self._onset),
            q.sticks.divergence(self._sticks),
            q.bases.divergence(self._bases),
            q.noise.divergence(),
            q.noise_gain.divergence(),
        ]
        return State(q, allocation, float(log_terms - expected - sum(map(np.sum, divergences))))

    def _masses(self, log_energy: Array, log_taken: Array, log_left: Array) -> Array:
        """The terms of (31) in v and L, as notes x components, from log v, log L and log(1 - L)."""
        logs = log_energy[:, None] + np.pad(log_left.cumsum(1), [(0, 0), (1, 0)])
        logs += np.pad(log_taken, [(0, 0), (0, 1)]) * (self._components_left > 1)
        # The floor keeps denormal numbers, which are slow, out of the activations.
        return np.exp(np.maximum(logs, -200)) * (self._components_left > 0)

    def _allocate(
        self, tones: Tones, bases: Array, noise: Array, noise_gain: Array
    ) -> tuple[Allocation, float]:
        """(27), given each factor as the exponential of its mean logarithm.

        It also returns the first term of (26), which at this C is Σ Y log(the sum of the parts).
        """
        (gains,) = call(activations, *tones, self._shape)
        whole = bases.sum(1)
        beyond = np.bincount(tones.keys, tones.masses.sum(1), len(whole)) - gains.sum(0)
        gains, spectra = np.column_stack([gains, noise_gain]), np.vstack([bases, noise])
        rate = gains @ spectra
        ratio = self._data / rate
        ratio[self._holes] = 1.0  # an unseen cell expects as many counts as its rate
        unseen = rate[self._holes].sum() + beyond @ whole
        log_terms = np.vdot(self._data, np.log(rate, out=rate)) + self._constant + unseen
        per_unit = ratio @ spectra.T  # the counts that a unit of each activation is given
        by_bin = spectra * (gains.T @ ratio + np.append(np.maximum(beyond, 0), 0)[:, None])
        by_component, moments = call(expected_allocation, *tones, per_unit[:, :-1], whole)
        return Allocation(by_component, moments, by_bin, noise_gain * per_unit[:, -1]), log_terms

    def _update(
        self, counts: Allocation, mean_bases: Array, noise: InverseChain, noise_gain: InverseChain
    ) -> MeanField:
        """Every factor of (29) in turn."""
        keys, widths, by_component = self._tones.keys, self._tones.widths, counts.by_component

        # (43), (44), for an omitted and a played note. Their normalisers weigh the two cases.
        prior, exposure = self._energy, mean_bases.sum(1)[keys]
        energy = Gamma(prior.shape + by_component.sum(1), prior.rate + exposure)
        with np.errstate(divide="ignore"):  # a case may be certain
            played = softmax(np.log(self._chance) + energy.log_normaliser - prior.log_normaliser, 0)

        # (33) to (36)
        exposure = np.bincount(keys, (played * energy.mean).sum(0), len(mean_bases))[:, None]
        bases = Gamma(self._bases.shape + counts.by_bin[:-1], self._bases.rate + exposure)

        # (45) to (47), with a width φ for each component.
        precision = self._onset.sd**-2 + by_component @ widths**-2
        centre = (self._onset.mean / self._onset.sd**2 + counts.moments @ widths**-2) / precision
        onset = Normal(centre, precision**-0.5)

        # (48), (49)
        taken = by_component[:, :-1] * (self._components_left[:, :-1] > 1)
        later = by_component[:, :0:-1].cumsum(1)[:, ::-1]
        sticks = Beta(self._sticks.a + taken, self._sticks.b + later)

        noise = noise.improved(counts.by_bin[-1], noise_gain.mean.sum())  # (37) to (39)
        noise_gain = noise_gain.improved(counts.noise_by_frame, noise.mean.sum())  # (40) to (42)
        return MeanField(played, energy, onset, sticks, bases, noise, noise_gain)
