"""Every model of the zoo can be printed, drawn, and edited as PyMC users edit models."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

from amtzoo.inference.compile.compiled import twins
from amtzoo.inference.compile.edit import with_prior
from amtzoo.inference.compile.graph import is_family, params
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
def test_every_gamma_prior_takes_a_hyperprior(declared):
    model, declaration, _ = declared
    for rv in declaration.free_RVs:
        if not is_family(rv, pm.Gamma):
            continue
        with declaration.copy() as edited:
            shape, scale = params(edited[rv.name])
            prior = pm.Gamma.dist(pm.LogNormal("hyper") * shape, 1 / scale)
        edited = with_prior(edited, rv.name, prior)
        with edited, twins():
            sampled = {var.name for step in model.steps(edited) for var in step.vars}
        assert {var.name for var in edited.value_vars} - sampled == {"hyper_log__"}
        pt.grad(edited.logp(), edited.rvs_to_values[edited["hyper"]])  # raises if NUTS has none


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
