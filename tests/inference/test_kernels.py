"""Each kernel, compiled and as its twin, against enumeration or a dense formula."""

import itertools
from contextlib import nullcontext

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

from amtzoo.inference.compile.compiled import Compiled, twins
from amtzoo.inference.compile.op import RandomKernel
from amtzoo.inference.compile.vector import draw_gamma
from amtzoo.inference.markov import hmm_kernels as hmm
from amtzoo.inference.poisson import count_kernels as counts
from amtzoo.inference.roll.cell_kernel import sweep_cells
from amtzoo.inference.roll.row_kernel import sweep_rows
from tests.support import FALSE_ALARM, assert_frequencies, assert_mean


@pytest.fixture(params=["compiled", "twin"])
def call(request):
    """Makes a kernel a function of arrays."""

    def prepare(kernel, *examples):
        inputs = [
            pt.tensor(f"x{i}", dtype=x.dtype.name, shape=[None] * x.ndim)
            for i, x in enumerate(examples)
        ]
        if random := isinstance(kernel, RandomKernel):
            inputs.insert(0, pt.random.rng("rng"))
        with twins() if request.param == "twin" else nullcontext():
            function = Compiled(inputs, kernel(*inputs, return_list=True))
        rng = np.random.default_rng(1)

        def run(*arrays):
            given = {f"x{i}": x for i, x in enumerate(arrays or examples)}
            return function({**given, "rng": rng})[int(random) :]

        return run

    return prepare


@pytest.fixture
def chain():
    """A small HMM with one forbidden move, all its paths, and their log probabilities."""
    rng = np.random.default_rng(0)
    loglik, initial = rng.normal(size=(4, 3)), rng.dirichlet(np.ones(3))
    transitions = rng.dirichlet(np.ones(3), 3)
    transitions[0] = [0.6, 0.4, 0.0]
    paths = np.array(list(itertools.product(range(3), repeat=4)))
    with np.errstate(divide="ignore"):
        prior = np.log(initial[paths[:, 0]] * transitions[paths[:, :-1], paths[:, 1:]].prod(1))
    return (loglik, initial, transitions), paths, prior + loglik[np.arange(4), paths].sum(1)


def test_ffbs_matches_enumeration(call, chain):
    arguments, paths, logp = chain
    sample = call(hmm.sample_path, *arguments)
    assert_frequencies([sample()[0] for _ in range(5000)], paths, softmax(logp))


def test_smoothing_and_viterbi_match_enumeration(call, chain):
    arguments, paths, logp = chain
    marginals, evidence = call(hmm.smooth, *arguments)()
    np.testing.assert_allclose(marginals, np.tensordot(softmax(logp), np.eye(3)[paths], 1))
    np.testing.assert_allclose(evidence, logsumexp(logp))
    np.testing.assert_array_equal(call(hmm.viterbi, *arguments)()[0], paths[logp.argmax()])


def test_ffbs_survives_evidence_for_a_state_that_cannot_be_reached(call):
    loglik = np.array([[0.0, -5000.0], [-5000.0, 0.0]])
    sample = call(hmm.sample_path, loglik, np.array([1.0, 0.0]), np.eye(2))
    assert sample()[0].tolist() == [0, 0]


@pytest.fixture
def factors():
    rng = np.random.default_rng(2)
    gains = rng.gamma(1.0, size=(4, 3)) * [[1, 1, 1], [1, 0, 1], [0, 0, 1], [1, 1, 1]]
    # Counts on both sides of ONE_BY_ONE, and a frame without any.
    data = np.array([[0, 3, 900, 1, 30], [2, 0, 0, 70, 5], [1, 40, 0, 0, 0], [0, 0, 0, 0, 0]])
    return data, gains, rng.gamma(1.0, size=(3, 5))


def test_cells_rates_and_exposure_match_dense_arrays(call, factors):
    data, gains, spectra = factors
    starts, bins, values = call(counts.nonzero_cells, data)()
    np.testing.assert_array_equal(values, data[data > 0])
    (rates,) = call(counts.cell_rates, starts, bins, gains, spectra)()
    np.testing.assert_allclose(rates, (gains @ spectra)[data > 0])
    (exposure,) = call(counts.exposure, starts, bins, spectra)()
    np.testing.assert_allclose(exposure, (data == 0) @ spectra.T)


def test_allocation_is_multinomial(call, factors):
    data, gains, spectra = factors
    allocate = call(counts.allocate, *counts.nonzero_cells.twin(data), gains, spectra)
    by_frame, by_bin = map(np.array, zip(*(allocate() for _ in range(3000)), strict=True))
    assert np.all(by_frame.sum(2) == data.sum(1)) and np.all(by_bin.sum(1) == data.sum(0))
    share = gains[:, :, None] * spectra / (gains @ spectra)[:, None]
    mean, variance = data[:, None] * share, data[:, None] * share * (1 - share)
    for draws, axis in ((by_frame, 2), (by_bin, 0)):
        assert_mean(draws, mean.sum(axis))
        assert_mean((draws - mean.sum(axis)) ** 2, variance.sum(axis))


def test_allocation_among_more_parts_than_are_compared_at_once(call):
    rng = np.random.default_rng(4)
    gains, spectra = rng.gamma(3.0, size=(1, 3 * counts.LOUDEST)), np.ones((3 * counts.LOUDEST, 2))
    allocate = call(
        counts.allocate, *counts.nonzero_cells.twin(np.array([[9, 40]])), gains, spectra
    )
    assert_mean([allocate()[0] for _ in range(3000)], 49 * gains / gains.sum())


@pytest.mark.parametrize("shape", [0.05, 0.7, 1.0, 2.5, 8.0, 3e5])
def test_gamma_draws_follow_their_distribution_and_are_independent(call, shape):
    (draws,) = call(draw_gamma, np.full(400_000, shape))()
    ranks = stats.gamma.cdf(draws, shape)
    assert stats.kstest(ranks, "uniform").pvalue > FALSE_ALARM
    assert_mean(np.stack([ranks < 1e-3, ranks > 1 - 1e-3], 1), 1e-3)
    for lag in (1, 512):
        assert stats.pearsonr(ranks[lag:], ranks[:-lag]).pvalue > FALSE_ALARM


NO_TERMS = np.zeros((0, 0)), np.zeros((0, 0))
SWEEPS = {
    "independent cells": (sweep_cells, 1),
    "markov cells": (sweep_cells, 2),
    "markov rows": (sweep_rows, 2),
}


@pytest.mark.parametrize("case", SWEEPS)
def test_roll_sweep_leaves_the_enumerated_posterior_unchanged(call, case):
    rng, (kernel, histories) = np.random.default_rng(3), SWEEPS[case]
    unit, state, weight = np.array([0, 1, 0, 2]), np.array([1, 0, 1]), np.array([1.0, 2.0, 0.5])
    gains, noise = rng.gamma(4, 0.25, (4, 2)), rng.gamma(4, 0.4, (4, 4))
    spectra = np.vstack([[0.0, 1.0, 0.8, 0.4], [0.9, 0.0, 1.0, 0.5], np.eye(4)])
    data, on = rng.poisson(2.0, (4, 4)), rng.uniform(0.2, 0.8, (2, 2, histories))
    log_prior = np.log(np.stack([1 - on, on], -1))
    rolls = [np.array(x, np.int8).reshape(3, 2) for x in itertools.product([0, 1], repeat=6)]
    sound = unit, gains, noise, np.tile(spectra.sum(1), (4, 1)), spectra, *counts.events.twin(data)

    def logp(roll):
        before = np.vstack([[0, 0], roll[:-1]]) * (histories - 1)
        prior = weight @ log_prior[state[:, None], [0, 1], before, roll]
        rate = np.hstack([gains * roll[unit], noise]) @ spectra
        return prior.sum() + stats.poisson.logpmf(data, rate).sum()

    rest = *sound, log_prior, state, weight, *NO_TERMS
    exact, sweep = softmax([logp(x) for x in rolls]), call(kernel, rolls[0], *rest)
    starts = [rolls[i] for i in rng.choice(len(rolls), 4000, p=exact)]
    ends = [sweep(roll, *rest)[0] for roll in starts]
    assert_frequencies(ends, rolls, exact)
    stays = int(sum(map(np.array_equal, starts, ends)))
    assert stats.binomtest(stays, 4000, 0.5, "less").pvalue < FALSE_ALARM


def test_ruling_cells_out_by_bounds_matches_the_plain_sweep_for_many_pitches(call):
    """Every frame is the same case, so one sweep gives many independent draws."""
    rng, frames, pitches = np.random.default_rng(5), 6000, 70
    spectra, start = rng.gamma(0.2, 2.0, (pitches + 1, 9)), rng.random(pitches) < 0.1
    data = np.tile(rng.poisson(np.append(start, 1) @ spectra), (frames, 1))
    arguments = (
        *(np.tile(start.astype(np.int8), (frames, 1)), np.arange(frames)),
        *(np.ones((frames, pitches)), np.ones((frames, 1)), np.tile(spectra.sum(1), (frames, 1))),
        *(spectra, *counts.events.twin(data), np.tile(np.log([0.8, 0.2]), (1, pitches, 1, 1))),
        *(np.zeros(frames, int), np.ones(frames), *NO_TERMS),
    )
    (found,), (_, plain) = call(sweep_cells, *arguments)(), sweep_cells.twin(rng, *arguments)
    assert found[:, start].mean() < 0.9
    assert_mean(found - plain, 0)


@pytest.mark.parametrize("case", SWEEPS)
def test_roll_sweep_is_right_when_the_product_of_ratios_would_overflow(call, case):
    kernel, histories = SWEEPS[case]
    data, spectra = np.array([[3000, 0], [0, 3000]]), np.array([[3000.0, 1e-9], [1e-3, 1e-3]])
    (new,) = call(
        kernel,
        *(np.array([[0], [1]], np.int8), np.arange(2), np.ones((2, 1)), np.ones((2, 1))),
        *(np.full((2, 2), 3000.0), spectra, *counts.events.twin(data)),
        *(np.full((1, 1, histories, 2), np.log(0.5)), np.zeros(2, int), np.ones(2), *NO_TERMS),
    )()
    assert new.tolist() == [[1], [0]]
