"""Steps read the declaration, and refuse what their conditionals do not cover."""

import itertools

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats
from scipy.special import logsumexp

from amtzoo.inference.compile import compiled
from amtzoo.inference.compile.graph import UnsupportedModel
from amtzoo.inference.density import data_loglik
from amtzoo.inference.markov.markov_chain import MarkovChain
from amtzoo.inference.markov.steps import DirichletStep, PathStep
from amtzoo.inference.observation import Observation
from amtzoo.inference.poisson.gamma_chain import GammaChain
from amtzoo.inference.poisson.likelihood import poisson_counts
from amtzoo.inference.poisson.steps import FactorStep
from amtzoo.inference.roll.binary_chains import BinaryChains
from amtzoo.inference.roll.steps import BetaStep, RollStep
from amtzoo.inference.run.problem import Problem
from tests.support import assert_follows, assert_mean, logp_of

PLAIN = {"default_transform": None}
SPECTRA = np.array([[1.0, 0.5, 0.2], [0.3, 0.6, 1.5]])


def seen(data, mask=None):
    data = np.array(data)
    coords = {"time": np.arange(len(data)), "frequency": np.arange(data.shape[1])}
    return Observation(data, ("time", "frequency"), coords, mask=mask)


def draws_of(step, name, point, count):
    step.rng = np.random.default_rng(0)
    return np.array([step.step(point)[0][name] for _ in range(count)])


@pytest.mark.parametrize(("shape", "rate"), [(2.0, 1.0), (9.0, 0.3)])
def test_editing_a_prior_changes_the_sampler(shape, rate):
    with pm.Model():
        gain = pm.Gamma("gain", shape, rate, shape=(2, 1), **PLAIN)
        mask = np.array([[True, True, True], [True, False, True]])
        poisson_counts(gain, pt.as_tensor(SPECTRA[:1]), seen([[3, 0, 1], [2, 50, 0]], mask))
        step = FactorStep([gain])
    draws = draws_of(step, "gain", {"gain": np.ones((2, 1))}, 3000)
    assert_mean(draws[..., 0], (shape + np.array([4, 2])) / (rate + np.array([1.7, 1.2])))


def test_the_augmented_density_sums_to_the_declarations_and_the_step_follows_it():
    data, gains = np.array([[2, 1, 3]]), np.array([[0.7, 1.4]])
    with pm.Model() as model:
        gain = pm.Gamma("gain", 2.0, 1.5, shape=(1, 2), **PLAIN)
        poisson_counts(gain, pt.as_tensor(SPECTRA), seen(data))
        step = FactorStep([gain])
    first = np.array(list(itertools.product(*(range(n + 1) for n in data[0]))))
    splits = np.stack([first, data - first], axis=1)

    def augmented(value):
        prior = stats.gamma.logpdf(value, 2.0, scale=1 / 1.5).sum()
        return prior + stats.poisson.logpmf(splits, value.T * SPECTRA).sum((1, 2))

    assert logsumexp(augmented(gains)) == pytest.approx(logp_of(model)({"gain": gains}))
    # One step is: a split given the old gains, then the gain given that split.
    grid = np.linspace(0, 12, 601)
    joint = np.array([augmented(np.array([[x, gains[0, 1]]])) for x in (grid[1:] + grid[:-1]) / 2])
    density = logsumexp(joint - logsumexp(joint, axis=0) + augmented(gains), axis=1)
    draws = draws_of(step, "gain", {"gain": gains}, 4000)[:, 0, 0]
    assert_follows(draws, lambda x: density[int(x / 0.02)], grid)


def test_a_dirichlet_factor_is_exact_under_a_mask():
    with pm.Model() as model:
        spectrum = pm.Dirichlet("spectrum", np.array([[2.0, 3.0]]), **PLAIN)
        mask = np.array([[True, False], [True, True]])
        poisson_counts(pt.as_tensor([[6.0], [2.0]]), spectrum, seen([[2, 0], [1, 2]], mask))
        step = FactorStep([spectrum], rng=1)
    logp, point, draws = logp_of(model), {"spectrum": np.array([[0.5, 0.5]])}, []
    for sweep in range(15000):
        point, _ = step.step(point)
        draws += [point["spectrum"][0, 0]] * (sweep % 10 == 9)
    assert_follows(draws, lambda x: logp({"spectrum": [[x, 1 - x]]}), np.linspace(0, 1, 101))


def test_the_sparse_likelihood_equals_pymcs():
    with pm.Model() as model:
        gain = pm.Gamma("gain", 2.0, 1.0, shape=(2, 2), **PLAIN)
        mask = np.array([[True, True, True], [True, False, True]])
        poisson_counts(gain, pt.as_tensor(SPECTRA), seen([[3, 0, 1], [2, 0, 7]], mask))
    point = {"gain": np.array([[0.5, 2.0], [1.0, 3.0]])}
    stock = model.compile_fn(model.observedlogp, mode=compiled.NUMPY)(point)
    value = data_loglik(model).eval({gain: point["gain"]}, mode=compiled.NUMPY)
    assert value == pytest.approx(stock)


def test_data_of_another_length_and_other_priors_reuse_the_compiled_function():
    def step_once(frames, shape):
        with pm.Model():
            gain = pm.Gamma("gain", shape, 1.0, shape=(frames, 2), **PLAIN)
            poisson_counts(gain, pt.as_tensor(SPECTRA), seen(np.ones((frames, 3), int)))
            return FactorStep([gain]).step({"gain": np.ones((frames, 2))})[0]["gain"]

    step_once(5, 2.0)
    known = set(compiled._functions)
    assert step_once(11, 3.5).shape == (11, 2)
    assert set(compiled._functions) == known


def test_set_data_reaches_a_compiled_step():
    with pm.Model():
        gain = pm.Gamma("gain", 2.0, 1.0, shape=(2, 2), **PLAIN)
        poisson_counts(gain, pt.as_tensor(SPECTRA), seen(np.zeros((2, 3), int)))
        step, point = FactorStep([gain], rng=0), {"gain": np.ones((2, 2))}
        quiet = step.step(point)[0]["gain"]
        pm.set_data({"data": np.full((2, 3), 1000)})
    assert quiet.max() < 10 < 100 < step.step(point)[0]["gain"].min()
    assert np.all(point["gain"] == 1)


def gamma(name="gain", **options):
    return pm.Gamma(name, 2.0, 1.0, shape=(2, 2), **(options or PLAIN))


def observe(gains):
    return poisson_counts(gains, pt.as_tensor(SPECTRA), seen(np.ones((2, 3), int)))


def wrong_family():
    observe(gain := pm.LogNormal("gain", shape=(2, 2), **PLAIN))
    FactorStep([gain])


def new_child():
    observe(gain := gamma())
    pm.Normal("loudness", gain.sum(), observed=1.0)
    FactorStep([gain])


def stray_potential():
    roll = pm.Bernoulli("roll", 0.5, shape=(2, 2))
    observe(gamma() * roll)
    pm.Potential("penalty", -(roll.sum() ** 2))
    RollStep([roll])


def not_a_factor():
    observe((gain := gamma()) ** 2)
    FactorStep([gain])


def transformed():
    observe(gain := gamma(transform=pm.distributions.transforms.ordered))
    FactorStep([gain])


def roll_added():
    observe(gamma() + (roll := pm.Bernoulli("roll", 0.5, shape=(2, 2))))
    RollStep([roll])


def scaled_probability():
    pm.Bernoulli("roll", 0.5 * (use := pm.Beta("use", 1, 1, shape=2, **PLAIN)), shape=(2, 2))
    BetaStep([use])


def path_with_another_child():
    path = MarkovChain("path", np.ones(2) / 2, np.ones((2, 2)) / 2, 3)
    pm.Normal("pitch", path.cumsum(), observed=np.zeros(3))
    PathStep([path])


def dirichlet_with_another_child():
    pm.Categorical("key", weights := pm.Dirichlet("weights", np.ones(2), **PLAIN))
    DirichletStep([weights])


def forgotten_variable():
    observe((gain := gamma()) * gamma("other"))
    Problem(seen([[1]]), pm.modelcontext(None), [FactorStep([gain])], dict, [])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (wrong_family, "'gain' to be Gamma or GammaChain or Dirichlet, but it is lognormal"),
        (new_child, "'loudness' depends on it"),
        (stray_potential, "'penalty' depends on it"),
        (not_a_factor, "'gain' to be one factor of the rate"),
        (transformed, "default_transform=None"),
        (roll_added, "'roll' to multiply"),
        (scaled_probability, "plain entries of 'use'"),
        (path_with_another_child, "'pitch' depends on it"),
        (dirichlet_with_another_child, "'key' depends on it"),
        (forgotten_variable, "no step samples 'other'"),
    ],
)
def test_what_a_step_does_not_cover_is_refused_by_name(build, message):
    with pm.Model(), pytest.raises(UnsupportedModel, match=message):
        build()


def test_discrete_chains_have_densities_that_sum_to_one_and_match_their_draws():
    rng = np.random.default_rng(0)
    cases = [
        (MarkovChain.dist(np.array([0.3, 0.7]), np.array([[0.9, 0.1], [0.4, 0.6]]), 3), (3,)),
        (BinaryChains.dist(rng.uniform(0.2, 0.5, (2, 2)), rng.uniform(0.6, 0.9, (2, 2))), (2, 2)),
    ]
    for chain, shape in cases:
        values = np.array(list(itertools.product([0, 1], repeat=np.prod(shape))), chain.dtype)
        logp = pm.logp(chain, value := chain.type())
        exact = np.exp([logp.eval({value: x.reshape(shape)}, mode=compiled.NUMPY) for x in values])
        assert exact.sum() == pytest.approx(1)
        draws = pm.draw(chain, 3000, random_seed=1, mode=compiled.NUMPY).reshape(3000, -1)
        assert_mean((draws[:, None] == values).all(2), exact)


def test_gamma_chain_is_the_papers_equation_4():
    links = np.array([0.4, 2.0, 0.7])
    expected = stats.gamma.logpdf(links, 5, scale=1 / (5 * np.array([1 / 0.5, 0.4, 2.0]))).sum()
    logp = pm.logp(GammaChain.dist(5.0, 0.5, 2), links).eval(mode=compiled.NUMPY)
    assert logp == pytest.approx(expected)


def test_a_rate_with_the_odd_links_of_a_gamma_chain_is_refused():
    with pm.Model(), compiled.twins():
        links = GammaChain("links", 4.0, 1.0, 2, **PLAIN)
        poisson_counts(np.ones((1, 1)), links[None], seen([[1, 2, 3]]))
        step = FactorStep([links])
    with pytest.raises(AssertionError, match="only the even links"):
        step.step({"links": np.ones(3)})


@pytest.mark.parametrize("as_twin", [False, True])
def test_gamma_chain_step_leaves_the_joint_distribution_unchanged(as_twin):
    rng, gains, tie = np.random.default_rng(0), np.array([[2.0], [3.0]]), 4.0
    with pm.Model(), compiled.twins() if as_twin else pm.modelcontext(None):
        links = GammaChain("links", tie, 1.0, 4, **PLAIN)
        poisson_counts(pt.as_tensor(gains), links[None, ::2], seen(np.ones((2, 4), int)))
        step, products, moved = FactorStep([links], rng=1), [], []
        for _ in range(1500):
            start = GammaChain.rv_op.draw(rng, tie, 1.0, np.arange(7))
            pm.set_data({"data": rng.poisson(gains * start[::2])})
            end = step.step({"links": start})[0]["links"]
            products.append(end * np.append(1.0, end[:-1]))
            moved.append(np.all(end != start))
    assert all(moved)
    uniform = stats.gamma.cdf(products, tie, scale=1 / tie)
    assert_mean(uniform, 1 / 2)
    assert_mean((uniform - 0.5) ** 2, 1 / 12)
