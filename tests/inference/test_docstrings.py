"""The examples in the engine's docstrings run, and give what they show."""

import doctest
import importlib
import pkgutil

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import amtzoo.inference
from amtzoo.inference.compile.compiled import twins

MODULES = [
    importlib.import_module(found.name)
    for found in pkgutil.walk_packages(amtzoo.inference.__path__, "amtzoo.inference.")
]
WITH_EXAMPLES = [x for x in MODULES if any(t.examples for t in doctest.DocTestFinder().find(x))]


@pytest.mark.parametrize("module", WITH_EXAMPLES, ids=lambda module: module.__name__)
def test_examples(module):
    with twins():
        assert doctest.testmod(module, extraglobs={"np": np, "pm": pm, "pt": pt}).failed == 0
