"""Every model of the zoo can be printed, drawn, and sampled with a variable fixed."""

import numpy as np
import pymc as pm
import pytest

from amtzoo.inference.compile.compiled import twins
from amtzoo.models.registry import BUILT_IN, make_model


@pytest.fixture(scope="module", params=BUILT_IN)
def declared(request):
    model, observation = make_model(request.param).tiny()
    return model, model.declare(observation), model.start(observation, np.random.default_rng(0))


def test_every_distribution_has_a_name(declared):
    _, declaration, _ = declared
    for formatting in ("plain", "latex"):
        assert "Unknown" not in declaration.str_repr(formatting)


def test_graphviz_draws_every_variable(declared):
    pytest.importorskip("graphviz")
    _, declaration, _ = declared
    source = pm.model_to_graphviz(declaration).source
    assert "Unknown" not in source
    assert all(f"\t{rv.name} [label=" in source for rv in declaration.basic_RVs)


@pytest.mark.long
@pytest.mark.parametrize("fix", [pm.do, pm.observe])
def test_with_any_variable_fixed_the_steps_sample_just_the_others(declared, fix):
    model, declaration, start = declared
    for rv in declaration.free_RVs:
        edited = fix(declaration, {rv.name: np.asarray(start[rv.name], rv.dtype)})
        with edited, twins():
            sampled = {var for step in model.steps(edited) for var in step.vars}
            model.summaries(edited)
        assert sampled == set(edited.value_vars), rv.name
