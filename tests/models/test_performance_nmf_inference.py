"""The sampler and the variational bound of performance-nmf, against its declaration."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats
from scipy.special import gammaln

from amtzoo.harness.check import check_model
from amtzoo.inference.compile.compiled import NUMPY
from amtzoo.inference.compile.graph import UnsupportedModel
from amtzoo.inference.diagnose.checks import geweke
from amtzoo.inference.run.optimise import climb
from amtzoo.models.performance_nmf import declaration
from amtzoo.models.performance_nmf.declaration import VARIABLES
from amtzoo.models.performance_nmf.inference.steps import ToneStep
from amtzoo.models.performance_nmf.inference.variational import CoordinateAscent
from amtzoo.models.registry import make_model
from tests.support import assert_follows, assert_mean, logp_of, simulated

MODEL, SEEN = make_model("performance-nmf").tiny()
BEYOND = np.arange(-12, 24)  # frames that hold every component of the tiny instance


def fitted(iterations, seed=0):
    problem, _ = simulated(MODEL, SEEN, seed)
    family = CoordinateAscent([problem.model[name] for name in VARIABLES], problem.model)
    states = list(climb(family, problem.start(np.random.default_rng(0)), iterations))
    return problem, family, states


def stacked_draws(family, state, count):
    rng = np.random.default_rng(1)
    points = [family.draw(state, rng) for _ in range(count)]
    return points, {name: np.stack([point[name] for point in points]) for name in VARIABLES}


def total(x):
    return x.reshape(len(x), -1).sum(1)


def log_q(q, x):
    """The density of draws under the approximation, by SciPy."""

    def gamma(value, shape, rate):
        return total(stats.gamma.logpdf(value, shape, scale=1 / rate))

    def chosen(cases):
        return np.where(x["played"], cases[1], cases[0])

    found = total(np.log(chosen(q.played)))
    found += gamma(x["energy"], chosen(q.energy.shape), chosen(q.energy.rate))
    found += total(stats.norm.logpdf(x["tau"], q.onset.mean, q.onset.sd))
    found += total(stats.beta.logpdf(x["sticks"], q.sticks.a, q.sticks.b))
    found += gamma(x["bases"], q.bases.shape, q.bases.rate)
    for links, chain in ((x["noise"], q.noise), (x["noise_gain"], q.noise_gain)):
        p, a, b = chain.even
        even = stats.geninvgauss(p, 2 * np.sqrt(a * b), scale=np.sqrt(b / a))
        found += total(even.logpdf(links[:, ::2]))
        found += gamma(links[:, 1::2], chain.odd.shape, chain.odd.rate)
    return found


def log_rates(x):
    """Draws x sources x layers x frames x bins, over BEYOND. A source is a Gaussian or noise."""
    c, frames = SEEN.constants, len(SEEN.data) // 2
    sources = []
    for r, length in enumerate(c["lengths"]):
        for m in range(length):
            mass = x["energy"][:, r] * np.prod(1 - x["sticks"][:, r, :m], axis=1)
            mass = mass * (x["sticks"][:, r, m] if m < length - 1 else 1)
            component = stats.norm.logpdf(
                BEYOND, x["tau"][:, r, None] + c["centres"][m], c["widths"][m]
            )
            source = np.full((len(mass), 2, len(BEYOND), 3), -np.inf)
            spectrum = np.log(mass[:, None] * x["bases"][:, c["key"][r]])
            source[:, c["layers"][m]] = component[..., None] + spectrum[:, None]
            sources.append(source)
    noise = np.full_like(sources[0], -np.inf)
    product = x["noise_gain"][:, ::2, None] * x["noise"][:, None, ::2]
    noise[:, :, (BEYOND >= 0) & (frames > BEYOND)] = -np.log(product).reshape(-1, 2, frames, 3)
    return np.stack([*sources, noise], axis=1)


def over_beyond(cells):
    before, frames = -BEYOND[0], len(cells) // 2
    padding = [(0, 0), (before, len(BEYOND) - before - frames), (0, 0)]
    return np.pad(cells.reshape(2, frames, 3), padding)


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_never_falls(seed):
    bounds = np.array([state.bound for state in fitted(80, seed)[2]])
    assert np.diff(bounds).min() > -1e-7 and bounds[-1] > bounds[0]


def test_the_bound_is_the_augmented_densitys_and_lies_below_the_declarations():
    problem, family, states = fitted(10)
    state, rng = states[-1], np.random.default_rng(2)
    points, x = stacked_draws(family, state, 1000)
    prior, likelihood = problem_densities(problem, points)
    without_data = prior - log_q(state.q, x)

    # The dense rates below are those of the declaration.
    logs, data, seen = log_rates(x), over_beyond(problem.observation.data), over_beyond(SEEN.seen)
    rates = np.exp(logs)
    dense = stats.poisson.logpmf(data[seen], rates.sum(1)[:, seen]).sum(1)
    np.testing.assert_allclose(dense, likelihood, atol=1e-5)

    # Counts are allocated, or drawn where unseen, by the exponential of the mean log rate.
    best = np.exp(log_rates(stacked_draws(family, state, 4000)[1]).mean(0))
    shares = best[:, seen].T / best[:, seen].sum(0)[:, None]
    augmented = []
    for rate in rates:
        split, unseen = rng.multinomial(data[seen], shares), rng.poisson(best[:, ~seen])
        joint = stats.poisson.logpmf(split, rate[:, seen].T).sum()
        joint += stats.poisson.logpmf(unseen, rate[:, ~seen]).sum()
        own = gammaln(data[seen] + 1).sum() - gammaln(split + 1).sum()
        own += np.log(shares[split > 0]) @ split[split > 0]
        augmented.append(joint - own - stats.poisson.logpmf(unseen, best[:, ~seen]).sum())
    assert_mean(without_data + augmented, state.bound)

    declared = without_data + likelihood
    assert declared.mean() - 4 * declared.std() / np.sqrt(len(declared)) > state.bound


def problem_densities(problem, points):
    """PyMC's log prior and log likelihood at each point."""
    model = problem.model
    densities = model.compile_fn(
        [model.varlogp, model.datalogp], inputs=model.value_vars, mode=NUMPY
    )
    return np.array([densities(point) for point in points]).T


def test_onsets_follow_the_declarations_density():
    """With every other prior a point, the onset's posterior is a slice of the logp."""
    c, tight = dict(SEEN.constants), 1e7
    c |= {"template_rate": np.array(tight), "prior_sd": np.array([0.9, 1e-5, 1e-5])}
    c |= {name: tight * c[name] for name in ("stick_a", "stick_b")}
    model = replace(
        MODEL, energy_shape=tight, omission=1e-12, noise_tie=tight, noise_gain_tie=tight
    )
    problem, point = simulated(model, replace(SEEN, constants=c))
    (step,), logp, draws = problem.steps, logp_of(problem.model), []
    step.rng, latest = np.random.default_rng(0), point
    for _ in range(6000):
        latest, _ = step.step(latest)
        draws.append(latest["tau"][0])

    def density(onset):
        return logp({**point, "tau": np.append(onset, point["tau"][1:])})

    assert_follows(draws[::10], density, np.linspace(-4, 4, 200))


def test_the_sampler_passes_a_short_joint_test():
    problem, _ = simulated(MODEL, SEEN)
    assert geweke(problem, np.random.default_rng(0), 40, lambda done, total: None).failures == []


@pytest.mark.long
@pytest.mark.parametrize("preset", ["default", "paper"])
def test_the_sampler_passes_the_full_check(preset):
    assert check_model(make_model("performance-nmf", {"preset": preset})).passed


def test_editing_a_prior_changes_the_approximation():
    problem, _ = simulated(replace(MODEL, omission=1 - 1e-12), SEEN)
    family = CoordinateAscent([problem.model[name] for name in VARIABLES], problem.model)
    *_, state = climb(family, problem.start(np.random.default_rng(0)), 5)
    assert state.q.played[1].max() < 1e-3 < fitted(5)[2][-1].q.played[1].max()


@pytest.mark.parametrize("method", [ToneStep, CoordinateAscent])
def test_a_new_child_or_another_rate_is_refused(method, monkeypatch):
    model = MODEL.declare(SEEN)
    with model:
        pm.Normal("beat", model["tau"].mean())
    with pytest.raises(UnsupportedModel, match="'beat' depends on it"):
        method([model[name] for name in VARIABLES], model=model)

    plain = declaration.with_noise
    monkeypatch.setattr(declaration, "with_noise", lambda a, *rest: plain(pt.sqrt(a), *rest))
    model = MODEL.declare(SEEN)
    with pytest.raises(UnsupportedModel, match="single tones and noise"):
        method([model[name] for name in VARIABLES], model=model)
