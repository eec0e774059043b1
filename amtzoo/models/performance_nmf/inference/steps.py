"""The Gibbs step for a rate of bursts over a background."""

import pytensor.tensor as pt

from amtzoo.inference.compile.graph import Tensor, params
from amtzoo.inference.compile.step import Step, Update
from amtzoo.inference.poisson.count_kernels import allocate
from amtzoo.models.performance_nmf.inference.burst_kernels import allocate_bursts
from amtzoo.models.performance_nmf.inference.bursts import Bursts
from amtzoo.models.performance_nmf.inference.gig_kernels import sweep_reciprocal_chain


class BurstStep(Step):
    """Allocate the counts to parts and then to bumps, and draw everything from its conditional.

    The variables come in the order of `bursts.ROLES`. Counts in masked cells and beyond the first
    and last frame are drawn too: a whole bump has the same exposure at any onset, so the onset's
    conditional is normal and the sticks' are beta.
    """

    def update(self, update: Update, *rvs: Tensor) -> None:
        bursts = Bursts.of(self.model, rvs, self.name)
        factors = bursts.factors
        by_frame, by_bin = update.draw(allocate, *factors.cells(), factors.gains, factors.spectra)

        exposure = update.now(factors.spectrum_exposure())
        shape, scale = params(bursts.spectra)
        update.set(bursts.spectra, update.gamma(shape + by_bin[:-1], 1 / scale + exposure[:-1]))
        _draw_chain(update, bursts.background, by_bin[-1], exposure[-1])
        exposure = update.now(factors.gain_exposure())
        _draw_chain(update, bursts.background_gain, by_frame[:, -1], exposure[:, -1])

        # The draws above leave the unseen counts out, so these must come after them.
        whole = bursts.spectra.sum(1)
        unseen = update.poisson(bursts.gains * pt.maximum(whole - exposure[:, :-1], 0))
        counts, lags = update.draw(
            allocate_bursts,
            bursts.masses,
            bursts.onset,
            *bursts.layout,
            bursts.gains,
            by_frame[:, :-1] + unseen,
            whole,
        )
        parts, _, widths, _ = bursts.layout
        _draw_energy(update, bursts, counts.sum(1), whole[parts])

        mean, sd = params(bursts.onset)
        precision = sd**-2.0 + (counts / widths**2).sum(1)
        centre = (mean / sd**2 + (lags / widths**2).sum(1)) / precision
        update.rng, onset = update.rng.normal(update.now(centre), update.now(precision**-0.5))
        update.set(bursts.onset, onset)

        a, b = params(bursts.sticks)
        later = counts.sum(1, keepdims=True) - counts.cumsum(1)[:, :-1]
        is_broken = pt.arange(later.shape[1]) < bursts.lengths[:, None] - 1
        update.set(bursts.sticks, update.beta(a + counts[:, :-1] * is_broken, b + later))


def _draw_energy(update: Update, bursts: Bursts, counts: Tensor, exposure: Tensor) -> None:
    """Presence with the energy integrated out, then the energy."""
    shape, rate, chance = bursts.energy_priors()
    evidence = pt.log(chance) + shape * pt.log(rate) - pt.gammaln(shape)
    evidence += pt.gammaln(shape + counts) - (shape + counts) * pt.log(rate + exposure)
    update.rng, present = update.rng.binomial(1, update.now(pt.sigmoid(evidence[1] - evidence[0])))
    update.set(bursts.present, present)
    shape, scale = params(bursts.energy)
    update.set(bursts.energy, update.gamma(shape + counts, 1 / scale + exposure))


def _draw_chain(update: Update, links: Tensor, counts: Tensor, exposure: Tensor) -> None:
    tie, mean, _ = params(links)
    update.set(links, update.draw(sweep_reciprocal_chain, links, tie, mean, counts, exposure)[0])
