"""The edits in docs/examples run, and do what they say."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import amtzoo

EXAMPLES = Path(__file__).parents[2] / "docs/examples"
HYPERPRIOR = f"{EXAMPLES / 'hyperprior.py'}:LearnedNoise"
SHORT = {"duration": 1.5, "chains": 1, "tune": 20, "draws": 20, "progress": False}


@pytest.mark.parametrize("name", ["hyperprior", "fixed_template", "detected_chords"])
def test_an_edit_is_under_40_lines(name):
    assert len((EXAMPLES / f"{name}.py").read_text("utf-8").splitlines()) < 40


def test_a_hyperprior_is_sampled_by_nuts_beside_the_zoos_steps(piece):
    fit = amtzoo.fit(piece, HYPERPRIOR, **SHORT)
    samplers = {var.name: type(step).__name__ for step in fit.problem.steps for var in step.vars}
    assert samplers["noise_shape_log__"] == "NUTS" and samplers["noise_gain"] == "FactorStep"
    assert np.unique(fit.idata["posterior"]["noise_shape"]).size > 5
    assert "diverging" in fit.idata["sample_stats"] and fit.notes


@pytest.mark.long
def test_the_hyperprior_passes_the_samplers_check():
    assert amtzoo.check(HYPERPRIOR).passed


def test_a_fixed_template_needs_no_step(piece):
    fit = amtzoo.fit(piece, f"{EXAMPLES / 'fixed_template.py'}:FixedTemplate", **SHORT)
    sampled = {var.name for step in fit.problem.steps for var in step.vars}
    assert "template" not in sampled and {"roll", "gain", "noise"} <= sampled
    assert fit.notes


def test_the_chord_prior_finds_chords_under_a_detectors_likelihood():
    assert runpy.run_path(str(EXAMPLES / "detected_chords.py"))["chords"] == ["C:maj", "A:min"]
