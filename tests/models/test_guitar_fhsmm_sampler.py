"""guitar-fhsmm's steps against its declaration: enumeration and Geweke's test."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy.special import softmax

from amtzoo.harness.check import check_model
from amtzoo.inference.compile.compiled import twins
from amtzoo.inference.compile.graph import UnsupportedModel
from amtzoo.inference.diagnose.checks import geweke
from amtzoo.inference.markov.semi_markov import state_of
from amtzoo.models.guitar_fhsmm.inference.steps import SegmentStep, counts_loglik, moves_loglik
from amtzoo.models.guitar_fhsmm.language import prior_of
from amtzoo.models.guitar_fhsmm.tiny import LONGEST, STATES
from amtzoo.models.registry import make_model
from tests.segment_paths import all_segment_paths
from tests.support import assert_frequencies, logp_of, simulated

PATHS = all_segment_paths(4, STATES, LONGEST)


@pytest.fixture(scope="module")
def tiny():
    return simulated(*make_model("guitar-fhsmm").tiny(), seed=3)


@pytest.mark.parametrize("part", ["rhythm", "lead", "bass"])
def test_each_chain_has_the_conditional_of_the_declaration(tiny, part):
    problem, point = tiny
    model, logp = problem.model, logp_of(problem.model)
    exact = softmax([logp({**point, part: path}) for path in PATHS])
    conditional = [model["lead"], model["bass"]] if part == "rhythm" else []
    with twins():
        terms = [moves_loglik(model, model[part], x) for x in conditional]
        loglik = sum(problem.function([counts_loglik(model, model[part]), *terms])(point))
        constants = problem.observation.constants
        prior = prior_of(constants, part, constants["position"], point["rhythm"][:, 0])
        step = SegmentStep([model[part]], model=model, rng=0)
    assert np.array_equal(prior.best_path(loglik), PATHS[exact.argmax()])
    assert_frequencies([step.step(point)[0][part] for _ in range(1000)], PATHS, exact)


def test_the_lead_and_the_bass_have_a_say_in_the_chords(tiny):
    """The paper leaves this term out. If it were flat here, the test above would not see it."""
    problem, point = tiny
    model = problem.model
    with twins():
        (term,) = problem.function([moves_loglik(model, model["rhythm"], model["lead"])])(point)
    assert np.ptp(term, axis=1).max() > 0.5


def test_a_chain_honours_a_potential_and_an_observed_conditional_chain(tiny):
    problem, point = tiny
    weights = 2 * np.random.default_rng(0).normal(size=(len(point["rhythm"]), STATES))
    with pm.observe(problem.model, {"lead": point["lead"]}) as model, twins():
        chords = state_of(model["rhythm"])
        pm.Potential("terms", pt.as_tensor(weights)[np.arange(len(weights)), chords].sum())
        (step,) = SegmentStep.of(model, "rhythm", "lead", rng=0)
    logp, point = logp_of(model), {name: x for name, x in point.items() if name != "lead"}
    exact = softmax([logp({**point, "rhythm": path}) for path in PATHS])
    assert_frequencies([step.step(point)[0]["rhythm"] for _ in range(1000)], PATHS, exact)
    with model, pytest.raises(UnsupportedModel, match="'pairs' depends on it"):
        pm.Potential("pairs", (chords[1:] * chords[:-1]).sum())
        SegmentStep.of(model, "rhythm")


def test_compiled_sweep_passes_gewekes_test():
    problem, _ = simulated(*make_model("guitar-fhsmm").tiny())
    assert not geweke(problem, np.random.default_rng(0), 60, lambda done, total: None).failures


@pytest.mark.long
def test_full_check_passes():
    assert check_model(make_model("guitar-fhsmm")).passed
