"""The semi-Markov kernels, distribution and step, against enumeration."""

import itertools

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy.special import logsumexp, softmax

from amtzoo.inference.compile.compiled import NUMPY, twins
from amtzoo.inference.compile.graph import UnsupportedModel
from amtzoo.inference.markov import hsmm_kernels as hsmm
from amtzoo.inference.markov.semi_markov import SegmentPrior, SemiMarkov, state_of
from amtzoo.inference.observation import Observation
from amtzoo.inference.poisson.count_kernels import nonzero_cells
from amtzoo.inference.poisson.likelihood import poisson_counts
from amtzoo.models.guitar_fhsmm.inference.steps import SegmentStep, switched
from amtzoo.models.guitar_fhsmm.inference.switch_kernel import switch_gains
from tests.inference.test_kernels import call  # noqa: F401
from tests.segment_paths import all_segment_paths
from tests.support import assert_frequencies

# ruff: noqa: F811
STEPS, STATES, LONGEST = 5, 2, 3
PATHS = all_segment_paths(STEPS, STATES, LONGEST)


def small_prior():
    """Two contexts and two phases, with a forbidden move and two forbidden lengths."""
    rng = np.random.default_rng(0)
    transitions = rng.dirichlet(np.full(STATES, 3.0), (2, STATES))
    durations = rng.dirichlet(np.full(LONGEST, 3.0), (2, STATES))
    transitions[1, 0], durations[0, 1], durations[1, 0] = [0, 1], [0.3, 0.7, 0], [0, 0.5, 0.5]
    initial = rng.dirichlet(np.full(STATES, 3.0), 2)
    context, phase = np.array([1, 0, 1, 1, 0]), np.array([0, 1, 1, 0, 1])
    return SegmentPrior(initial, transitions, context, durations, phase)


def log_prior(path, prior):
    """Segment by segment, as the definition has it."""
    firsts, probability = np.flatnonzero(path[:, 1] == 0), 1.0
    for first, end in itertools.pairwise([*firsts, STEPS]):
        state, context = path[first, 0], prior.context[first]
        row = prior.transitions[context, path[first - 1, 0]] if first else prior.initial[context]
        lengths = prior.durations[prior.phase[first], state, end - first - 1 :]
        probability *= row[state] * (lengths[0] if end < STEPS else lengths.sum())
    return np.log(probability) if probability else -np.inf


def case(ages, scale=1.0):
    prior = small_prior()
    loglik = scale * np.random.default_rng(ages).normal(size=(STEPS, ages, STATES))
    emitted = [loglik[range(STEPS), np.minimum(p[:, 1], ages - 1), p[:, 0]].sum() for p in PATHS]
    return (loglik, *prior), np.array([log_prior(path, prior) for path in PATHS]) + emitted


@pytest.mark.parametrize(("ages", "scale"), [(1, 1.0), (2, 1.0), (2, 100.0)])
def test_messages_match_enumeration(call, ages, scale):
    arguments, joint = case(ages, scale)
    assert call(hsmm.log_evidence, *arguments)()[0] == pytest.approx(logsumexp(joint))
    assert np.array_equal(call(hsmm.best_segments, *arguments)()[0], PATHS[joint.argmax()])
    marginals = np.zeros((STEPS, LONGEST, STATES))
    for path, probability in zip(PATHS, softmax(joint), strict=True):
        marginals[range(STEPS), path[:, 1], path[:, 0]] += probability
    np.testing.assert_allclose(call(hsmm.smooth_segments, *arguments)()[0], marginals, atol=1e-9)


def test_sampled_paths_match_enumeration(call):
    arguments, joint = case(2, 0.5)
    sample = call(hsmm.sample_segments, *arguments)
    draws = [sample()[0] for _ in range(3000)]
    assert_frequencies(draws, PATHS, softmax(joint))
    assert all(log_prior(path, small_prior()) > -np.inf for path in draws[:300])


def test_density_and_forward_draws_agree_with_the_definition():
    prior, value = small_prior(), pt.lmatrix()
    logp = pm.compile([value], pm.logp(SemiMarkov.dist(*prior), value), mode=NUMPY)
    exact = np.array([log_prior(path, prior) for path in PATHS])
    assert np.exp(exact).sum() == pytest.approx(1)
    with np.errstate(divide="ignore"):
        np.testing.assert_allclose([logp(path) for path in PATHS], exact)
        changes_within_a_segment = np.array([[1, 0], [0, 1], [1, 0], [1, 1], [0, 0]])
        assert logp(changes_within_a_segment) == -np.inf
    rng = np.random.default_rng(0)
    assert_frequencies([prior.draw(rng) for _ in range(4000)], PATHS, np.exp(exact))


@pytest.mark.parametrize("level", [1.0, 3000.0], ids=["few counts", "counts that overflow"])
def test_switch_gains_match_the_dense_formula(call, level):
    rng = np.random.default_rng(0)
    data, others = rng.poisson(level, (4, 6)), rng.gamma(1, size=(4, 6))
    data[2] = 0
    gain, options = rng.gamma(3, size=4), rng.gamma(1, size=(3, 6))
    ratios = gain[:, None, None] * options / others[:, None]
    found = call(switch_gains, *nonzero_cells.twin(data), others[data > 0], gain, options)()[0]
    np.testing.assert_allclose(found, (data[:, None] * np.log1p(ratios)).sum(2))


def two_blocks(path, gain):
    return [switched(gain, path, np.arange(STEPS), np.eye(2))] * 2


def by_age(path, gain):
    return [gain[:, None] * pt.eye(4)[path[:, 1][np.arange(STEPS)]]]


@pytest.mark.parametrize(
    ("blocks", "child", "message"),
    [
        (two_blocks, None, "enter the rate once"),
        (by_age, None, "enter the rate once"),
        (None, lambda path, prior: pm.Normal("extra", path[0, 0]), "'extra' depends on it"),
        (
            None,
            lambda path, prior: SemiMarkov("extra", *prior._replace(context=1 - state_of(path))),
            "only through the context",
        ),
    ],
)
def test_step_refuses_what_its_conditional_does_not_cover(blocks, child, message):
    with pm.Model(coords={"time": range(STEPS), "bin": range(3)}), twins():
        path = SemiMarkov("path", *small_prior())
        if child:
            child(path, small_prior())
        else:
            gains = pt.concatenate([*blocks(path, pt.ones(STEPS)), pt.ones((STEPS, 1))], axis=1)
            seen = Observation(np.ones((STEPS, 3), np.int32), ("time", "bin"), {})
            poisson_counts(gains, np.ones((5, 3)), seen)
        with pytest.raises(UnsupportedModel, match=message):
            SegmentStep([path])
