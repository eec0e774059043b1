"""Variational Bayes for a rate of bursts over a background.

Every variable has its own factor, except that presence and energy share one. So has the allocation
of each cell's counts, and the counts of masked cells and of frames beyond the ends are latent.
Each update is the best factor given the others, so the bound never falls.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy import ndarray as Array
from scipy.special import gammaln, rel_entr, softmax

from amtzoo.inference.compile.compiled import NUMPY
from amtzoo.inference.compile.graph import Tensor, UnsupportedModel, params, uses
from amtzoo.inference.compile.step import Point
from amtzoo.models.performance_nmf.inference.burst_kernels import burst_gains, share_bursts
from amtzoo.models.performance_nmf.inference.bursts import Bursts
from amtzoo.models.performance_nmf.inference.mean_field import (
    Beta,
    Gamma,
    InverseChain,
    Normal,
    call,
)


@dataclass(frozen=True, eq=False)
class Field:
    """The factors of the model's variables."""

    present: Array  # probabilities: absent, present x bursts
    energy: Gamma  # in each of those cases
    onset: Normal
    sticks: Beta
    spectra: Gamma
    background: InverseChain
    background_gain: InverseChain

    @property
    def mean_energy(self) -> Array:
        return (self.present * self.energy.mean).sum(0)


@dataclass(frozen=True, eq=False)
class Fitted:
    """A field, the expected counts under the best allocation for it, and the bound there."""

    field: Field
    by_bump: Array
    lags: Array  # the sum of `t - centre` over each bump's counts
    by_bin: Array  # parts x bins, the background last
    background_by_frame: Array
    bound: float


class BurstField:
    """Coordinate ascent with the priors of the declaration. `vars` are as for `BurstStep`."""

    def __init__(self, vars: Sequence[Tensor], model: pm.Model | None = None) -> None:
        model, name = pm.modelcontext(model), type(self).__name__
        bursts = Bursts.of(model, tuple(vars), name)
        self.vars = [model.rvs_to_values[rv] for rv in vars]
        self._names = [rv.name for rv in vars]

        def read(rv: Tensor, expressions: list[Tensor]) -> list[Array]:
            for parent in model.free_RVs:
                if uses(model, expressions, parent):
                    raise UnsupportedModel(f"{name} needs '{rv.name}' free of '{parent.name}'")
            return pytensor.function([], list(map(pt.as_tensor, expressions)), mode=NUMPY)()

        def prior(rv: Tensor, shape: tuple[int, ...]) -> list[Array]:
            return [np.broadcast_to(x, shape).astype(float) for x in read(rv, params(rv)[:2])]

        factors = bursts.factors
        *self._layout, lengths, self._shape, data, mask = read(
            factors.rv,
            [
                *bursts.layout,
                bursts.lengths,
                bursts.gains.owner.inputs[-1],
                factors.data,
                factors.mask,
            ],
        )
        self._data, self._holes = (data * mask).astype(float), np.nonzero(~mask)
        self._constant = -gammaln(self._data + 1).sum()
        self._bumps_left = lengths[:, None] - np.arange(len(self._layout[1]))
        shape, rate, self._chance = read(bursts.energy, bursts.energy_priors())
        self._energy = Gamma(shape, rate)
        self._onset = Normal(*prior(bursts.onset, lengths.shape))
        self._sticks = Beta(*prior(bursts.sticks, self._bumps_left[:, 1:].shape))
        shape, scale = prior(bursts.spectra, (self._shape[1], data.shape[1]))
        self._spectra = Gamma(shape, 1 / scale)
        self._chains = [prior(rv, ()) for rv in (bursts.background, bursts.background_gain)]

    def begin(self, point: Point) -> Fitted:
        """Allocate the counts as at this point, and fit every factor to them."""
        _, energy, onset, sticks, spectra, background, gain = (point[n] for n in self._names)
        masses = self._masses(np.log(energy), np.log(sticks), np.log1p(-sticks))
        shape, level = 1 / background[::2], 1 / gain[::2]
        by_bump, lags, by_bin, by_frame, _ = self._allocate(masses, onset, spectra, shape, level)
        (tie, start), (gain_tie, gain_start) = (map(float, chain) for chain in self._chains)
        chains = (
            InverseChain.given(tie, start, background[::2], by_bin[-1], level.sum()),
            InverseChain.given(gain_tie, gain_start, gain[::2], by_frame, shape.sum()),
        )
        return self.fitted(self._update(by_bump, lags, by_bin, by_frame, spectra, *chains))

    def improve(self, state: Fitted) -> Fitted:
        """One round of updates."""
        q, counts = (
            state.field,
            (state.by_bump, state.lags, state.by_bin, state.background_by_frame),
        )
        return self.fitted(self._update(*counts, q.spectra.mean, q.background, q.background_gain))

    def draw(self, state: Fitted, rng: np.random.Generator) -> Point:
        """One draw of the variables from the approximation."""
        q = state.field
        present = (rng.random(q.present.shape[1]) < q.present[1]).astype(self.vars[0].dtype)
        others = (q.onset, q.sticks, q.spectra, q.background, q.background_gain)
        values = [present, np.choose(present, q.energy.draw(rng)), *(x.draw(rng) for x in others)]
        return dict(zip(self._names, values, strict=True))

    def fitted(self, q: Field) -> Fitted:
        """Allocate by the exponential of each part's mean log rate, and take the bound."""
        parts, _, widths, _ = self._layout
        masses = self._masses((q.present * q.energy.mean_log).sum(0), *q.sticks.mean_logs)
        masses *= np.exp(-((q.onset.sd[:, None] / widths) ** 2) / 2)
        others = (np.exp(x.mean_log) for x in (q.spectra, q.background, q.background_gain))
        by_bump, lags, by_bin, by_frame, fit = self._allocate(masses, q.onset.mean, *others)
        expected = q.mean_energy @ q.spectra.mean.sum(1)[parts]
        expected += q.background.mean.sum() * q.background_gain.mean.sum()
        divergences = [
            rel_entr(q.present, self._chance) + q.present * q.energy.divergence(self._energy),
            q.onset.divergence(self._onset),
            q.sticks.divergence(self._sticks),
            q.spectra.divergence(self._spectra),
            q.background.divergence(),
            q.background_gain.divergence(),
        ]
        bound = fit - expected - sum(map(np.sum, divergences))
        return Fitted(q, by_bump, lags, by_bin, by_frame, float(bound))

    def _masses(self, log_energy: Array, log_taken: Array, log_left: Array) -> Array:
        logs = log_energy[:, None] + np.pad(log_left.cumsum(1), [(0, 0), (1, 0)])
        logs += np.pad(log_taken, [(0, 0), (0, 1)]) * (self._bumps_left > 1)
        # The floor keeps denormal numbers, which are slow, out of the gains.
        return np.exp(np.maximum(logs, -200)) * (self._bumps_left > 0)

    def _allocate(
        self, masses: Array, onset: Array, spectra: Array, background: Array, gain: Array
    ) -> tuple[Array, Array, Array, Array, float]:
        """The counts of `Fitted`, and the terms of the bound that hold the allocation."""
        (gains,) = call(burst_gains, masses, onset, *self._layout, self._shape)
        whole = spectra.sum(1)
        beyond = np.bincount(self._layout[0], masses.sum(1), len(whole)) - gains.sum(0)
        gains, spectra = np.column_stack([gains, gain]), np.vstack([spectra, background])
        rate = gains @ spectra
        ratio = self._data / rate
        ratio[self._holes] = 1.0  # an unseen cell expects as many counts as its rate
        unseen = rate[self._holes].sum() + beyond @ whole
        fit = np.vdot(self._data, np.log(rate, out=rate)) + self._constant + unseen
        earned = ratio @ spectra.T
        by_bin = spectra * (gains.T @ ratio + np.append(np.maximum(beyond, 0), 0)[:, None])
        by_bump, lags = call(share_bursts, masses, onset, *self._layout, earned[:, :-1], whole)
        return by_bump, lags, by_bin, gain * earned[:, -1], fit

    def _update(
        self,
        by_bump: Array,
        lags: Array,
        by_bin: Array,
        by_frame: Array,
        spectra: Array,
        background: InverseChain,
        gain: InverseChain,
    ) -> Field:
        parts, _, widths, _ = self._layout
        prior, exposure = self._energy, spectra.sum(1)[parts]
        energy = Gamma(prior.shape + by_bump.sum(1), prior.rate + exposure)
        with np.errstate(divide="ignore"):  # presence may be certain
            present = softmax(
                np.log(self._chance) + energy.log_normaliser - prior.log_normaliser, 0
            )
        exposure = np.bincount(parts, (present * energy.mean).sum(0), len(spectra))[:, None]

        precision = self._onset.sd**-2 + by_bump @ widths**-2
        centre = (self._onset.mean / self._onset.sd**2 + lags @ widths**-2) / precision
        taken = by_bump[:, :-1] * (self._bumps_left[:, :-1] > 1)
        later = by_bump[:, :0:-1].cumsum(1)[:, ::-1]
        background = background.improved(by_bin[-1], gain.mean.sum())
        return Field(
            present,
            energy,
            Normal(centre, precision**-0.5),
            Beta(self._sticks.a + taken, self._sticks.b + later),
            Gamma(self._spectra.shape + by_bin[:-1], self._spectra.rate + exposure),
            background,
            gain.improved(by_frame, background.mean.sum()),
        )
