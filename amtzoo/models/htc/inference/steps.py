"""The step that updates every source of a `source_counts` likelihood."""

import pymc as pm
import pytensor.tensor as pt

from amtzoo.inference.compile.graph import Tensor, UnsupportedModel, params, require_family, uses
from amtzoo.inference.compile.step import Step, Update
from amtzoo.inference.poisson.count_kernels import nonzero_cells
from amtzoo.models.htc.inference.comb_kernels import comb_loglik, tooth_counts, tooth_moments
from amtzoo.models.htc.inference.patch_kernels import (
    allocate_patches,
    patch_exposure,
    patch_rates,
    share_patches,
)
from amtzoo.models.htc.inference.sources import Comb, Sources


class SourceStep(Step):
    """Split the counts among the sources, which makes them independent; then update each one.

    Masses, weights and the background are conjugate. Locations and widths take Metropolis moves.
    With `maximise` this is EM: a closed-form update of a location and width is kept only where it
    raises that source's term of the bound, so the objective never falls.
    """

    def update(self, update: Update, *rvs: Tensor) -> None:
        sources = Sources.of(self.model)
        self._require_plain(sources, rvs)
        _, mask, mass, time, frequency, first, background = sources
        counts = update.values[sources.rv] * mask
        patches = (mass[:, None] * time.values(), frequency.values(), first, background)
        if update.maximise:
            now = [update.now(x) for x in patches]
            by_frame, by_bin, rest = share_patches(counts, patch_rates(*now), *now)
        else:
            by_frame, by_bin, rest = update.draw(allocate_patches, *nonzero_cells(counts), *patches)

        def seen() -> list[Tensor]:
            shapes = update.now(time.values()), update.now(frequency.values())
            return patch_exposure(*nonzero_cells(~mask)[:2], *shapes, first)

        move = _climb if update.maximise else _sample
        move(update, time, mass, by_frame, seen()[0])
        seen_by_bin = seen()[1]
        move(update, frequency, mass, by_bin, seen_by_bin)
        exposures = (seen_by_bin * frequency.values()).sum(1), mask.sum(1)
        totals = by_frame.sum(1), rest
        for rv, total, exposure in zip((mass, background), totals, exposures, strict=True):
            shape, scale = params(rv)
            update.set(rv, update.gamma(shape + total, 1 / scale + exposure))

    def _require_plain(self, sources: Sources, rvs: tuple[Tensor, ...]) -> None:
        axes = sources.time, sources.frequency
        families = [(sources.mass, pm.Gamma), (sources.background, pm.Gamma)]
        for comb in axes:
            families += zip(comb, (pm.Normal, pm.InverseGamma, pm.Dirichlet), strict=False)
        if len(rvs) != len(families) or set(rvs) != {rv for rv, _ in families}:
            raise UnsupportedModel(
                f"{self.name} samples the mass, the background and each comb's location, width "
                "and weights together, and needs each to be a variable of its own"
            )
        for rv, family in families:
            require_family(rv, self.name, family)
            self.refuse_other_children(rv, [sources.rv])
            if uses(self.model, [x for comb in axes for x in comb[3:]], rv):
                raise UnsupportedModel(f"{self.name} needs combs whose teeth ignore '{rv.name}'")


def _set_weights(update: Update, comb: Comb, mass: Tensor, counts: Tensor, visible: Tensor) -> None:
    """What a tooth sends beyond the edges or into masked cells is filled in as missing data."""
    missing = mass[:, None] * (1 - comb.floor) * comb.weights * pt.maximum(1 - visible, 0)
    concentration = params(comb.weights)[0] + counts + update.poisson(missing)
    update.set(comb.weights, update.dirichlet(concentration))


def _log_density(
    update: Update, comb: Comb, location: Tensor, width: Tensor, counts: Tensor, exposure: Tensor
) -> Tensor:
    """Each source's log conditional density at this location and width, up to a constant."""
    (mean, sd), (alpha, beta) = params(comb.location), params(comb.width)
    prior = -0.5 * ((location - mean) / sd) ** 2 - (alpha + 1) * pt.log(width) - beta / width
    return update.now(prior + comb_loglik(location, width, *comb[2:6], counts, exposure))


def _sample(update: Update, comb: Comb, mass: Tensor, counts: Tensor, seen: Tensor) -> None:
    _set_weights(update, comb, mass, *update.draw(tooth_counts, *comb[:6], counts, seen))
    location, width = update.now(comb.location), update.now(comb.width)
    exposure, total = mass[:, None] * seen, counts.sum(1)
    update.rng, noise = update.rng.normal(pt.zeros((4, total.shape[0])), 1.0)
    update.rng, slack = update.rng.exponential(pt.ones((2, total.shape[0])))
    # Overlapping teeth say less than separate ones would, so the size of a move is random too.
    reach = 2 * noise[:2] * pt.exp(0.7 * noise[2:])
    current = _log_density(update, comb, location, width, counts, exposure)

    moved = location + reach[0] / pt.sqrt(total / width**2 + params(comb.location)[1] ** -2)
    proposed = _log_density(update, comb, moved, width, counts, exposure)
    accept = proposed - current > -slack[0]
    location, current = pt.switch(accept, moved, location), pt.switch(accept, proposed, current)

    log_ratio = update.now(reach[1] / pt.sqrt(3 * total + params(comb.width)[0]))
    scaled = width * pt.exp(log_ratio)
    proposed = _log_density(update, comb, location, scaled, counts, exposure)
    update.set(comb.location, location)
    update.set(comb.width, pt.switch(proposed - current + log_ratio > -slack[1], scaled, width))


def _climb(update: Update, comb: Comb, mass: Tensor, counts: Tensor, seen: Tensor) -> None:
    share, linear, square, visible = tooth_moments(*map(update.now, comb[:6]), counts, seen)
    _set_weights(update, comb, mass, share, visible)
    (mean, sd), (alpha, beta) = params(comb.location), params(comb.width)
    old, total = (comb.location, comb.width), share.sum(1)

    pull = (comb.width / sd) ** 2
    stretched, centre = (share * comb.stretch).sum(1), linear.sum(1)
    location = (centre - stretched * comb.width + pull * mean) / (total + pull)
    a = (linear * comb.stretch).sum(1) - location * stretched - beta
    b = square.sum(1) - 2 * location * centre + location**2 * total
    n = total + alpha + 1
    new = location, (pt.sqrt(a * a + 4 * n * pt.maximum(b, 0)) - a) / (2 * n)

    before, after = (
        _log_density(update, comb, *pair, counts, mass[:, None] * seen) for pair in (old, new)
    )
    kept = [update.now(pt.switch(after > before, *pair)) for pair in zip(new, old, strict=True)]
    update.set(comb.location, kept[0])
    update.set(comb.width, kept[1])
