"""guitar-fhsmm's steps against its declaration: enumeration and Geweke's test."""

import numpy as np
import pytest
from scipy.special import softmax

from amtzoo.harness.check import check_model
from amtzoo.inference.compile.compiled import twins
from amtzoo.inference.diagnose.checks import geweke
from amtzoo.models.guitar_fhsmm.inference.steps import SegmentStep, counts_loglik, follower_loglik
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
    followers = [model["lead"], model["bass"]] if part == "rhythm" else []
    with twins():
        terms = [follower_loglik(model, model[part], x) for x in followers]
        loglik = sum(problem.function([counts_loglik(model, model[part]), *terms])(point))
        constants = problem.observation.constants
        prior = prior_of(constants, part, constants["position"], point["rhythm"][:, 0])
        step = SegmentStep([model[part]], model=model, rng=0)
    assert np.array_equal(prior.best_path(loglik), PATHS[exact.argmax()])
    assert_frequencies([step.step(point)[0][part] for _ in range(1000)], PATHS, exact)


def test_the_lines_have_a_say_in_the_chords(tiny):
    """The paper leaves this term out. If it were flat here, the test above would not see it."""
    problem, point = tiny
    model = problem.model
    with twins():
        (term,) = problem.function([follower_loglik(model, model["rhythm"], model["lead"])])(point)
    assert np.ptp(term, axis=1).max() > 0.5


def test_compiled_sweep_passes_gewekes_test():
    problem, _ = simulated(*make_model("guitar-fhsmm").tiny())
    assert not geweke(problem, np.random.default_rng(0), 60, lambda done, total: None).failures


@pytest.mark.long
def test_full_check_passes():
    assert check_model(make_model("guitar-fhsmm")).passed
