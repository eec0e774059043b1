"""What every registered model promises, from `build` to `load`.

The first test runs the graphs that the models' own tests compile. The second runs its edited
graphs in NumPy, so it compiles nothing more. tests/inference/test_declarations.py fixes every
variable in turn.
"""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import amtzoo
from amtzoo.inference.compile.compiled import twins
from amtzoo.inference.run.posterior import Posterior
from amtzoo.inference.run.sampling import sample
from amtzoo.models.build import build_problem
from amtzoo.models.registry import BUILT_IN, card_of
from tests.support import simulated

RUN = {"chains": 2, "tune": 2, "seed": 4, "cores": 1, "progress": False}
EDITS = {"do": pm.do, "observe": pm.observe}


def given(name, piece):
    """The source and the options with which a model takes the start of the piece."""
    card, notes = card_of(name), piece.with_suffix(".mid")
    side = {"score": notes, "beats": piece.with_suffix(".beats.txt")}
    options = {key: path for key, path in side.items() if key in card.side_inputs}
    return (piece if "audio" in card.inputs else notes), {"duration": 2.0, **options}


def edited(model, edit):
    """The model as a subclass whose declaration is passed through `edit`."""

    @dataclass(frozen=True)
    class Edited(type(model)):
        def declare(self, observation):
            return edit(super().declare(observation))

    return Edited(**vars(model))


def assert_same(fit, other):
    for group in ("posterior", "mean", "thinned"):
        xr.testing.assert_equal(fit.idata[group].to_dataset(), other.idata[group].to_dataset())
    assert fit.candidates == other.candidates


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_copy_pm_sample_and_a_resumed_run_all_give_the_same_draws(
    name, piece, tmp_path, monkeypatch
):
    monkeypatch.setattr("amtzoo.views.report.report_page", lambda result: "")
    monkeypatch.setattr("amtzoo.harness.run.predictive_checks", lambda *arguments: ({}, None))
    source, options = given(name, piece)
    whole = amtzoo.fit(source, name, draws=3, **RUN, **options)
    amtzoo.fit(source, name, draws=1, out=tmp_path, **RUN, **options)
    amtzoo.fit(source, name, draws=3, out=tmp_path, resume=True, **RUN, **options)
    assert_same(loaded := amtzoo.load(tmp_path), whole)
    assert loaded.decode().candidates == whole.candidates

    problem = amtzoo.build(source, name, **options)
    copy = problem.model.copy()
    with copy:
        steps = loaded.model.steps(copy)
    if len(steps) == 1:  # pm.sample draws one number from a lone step's stream before it begins
        setup = steps[0].setup_chain
        steps[0].setup_chain = lambda rng, *lengths: setup(
            np.random.default_rng(rng.bit_generator.seed_seq), *lengths
        )
    tree = pm.sample(
        3,
        tune=2,
        chains=2,
        cores=1,
        model=copy,
        step=steps,
        initvals=problem.starts(2, seed=4),
        var_names=(names := [rv.name for rv in copy.free_RVs]),
        random_seed=4,
        progressbar=False,
        compute_convergence_checks=False,
    )
    for variable in names:  # the fit keeps large ones in single precision
        ours = whole.idata["thinned"][variable]
        np.testing.assert_allclose(tree.posterior[variable], ours, rtol=1e-6, atol=1e-29)


@pytest.mark.long
@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize("name", BUILT_IN)
def test_a_fixed_variable_is_summarised_with_the_others(name, edit):
    small, observation = amtzoo.model(name).tiny()
    with twins():
        plain, truth = simulated(small, observation)
        names = [rv.name for rv in plain.model.free_RVs]
        variable, value = names[-1], (truth | plain.implied(truth))[names[-1]]
        model = edited(small, lambda declared: EDITS[edit](declared, {variable: value}))
        problem, _ = build_problem(model, plain.observation)
        *_, chains = sample(problem, 1, tune=0, draws=2, seed=0)
        posterior = Posterior.of(problem, chains)
    assert variable not in chains[0].point and set(posterior.thinned) >= set(names)
    np.testing.assert_allclose(posterior.thinned[variable][0, -1], value)
    assert not np.isnan(posterior.trace["data_loglik"]).any()


@pytest.mark.long
@pytest.mark.parametrize("name", BUILT_IN)
def test_a_model_with_a_fixed_variable_is_fitted_decoded_and_saved(name, piece, tmp_path):
    source, options = given(name, piece)
    problem = amtzoo.build(source, name, **options)
    variable = problem.model.free_RVs[0].name
    fix = {variable: np.asarray(problem.initvals[variable], problem.model[variable].dtype)}
    model = edited(amtzoo.model(name), lambda declared: pm.do(declared, fix))
    fit = amtzoo.fit(source, model, draws=3, out=tmp_path, **RUN, **options)
    assert amtzoo.load(tmp_path, model).decode().candidates == fit.candidates
    np.testing.assert_allclose(
        fit.idata["thinned"][variable][0, 0], fix[variable], rtol=1e-6, atol=1e-29
    )
