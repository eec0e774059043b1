"""A kernel's cache key follows its code, and nothing else."""

import sys
from types import ModuleType

import pytest
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify

from amtzoo.inference.compile.code_hash import code_hash
from amtzoo.inference.markov.markov_chain import MarkovChain

HELPERS = '''
import numpy as np
from amtzoo.inference.compile.op import helper, inlined

WEIGHTS, LIMIT = np.array([1.0, 2.0]), 7

@helper
def inner(x):
    return min(x * WEIGHTS[0], LIMIT)

@helper
def outer(x, shift=1):
    """Adds."""
    return np.exp(inner(x)) + shift

def unused():
    return 3
'''
LOOP = """
import far_helpers

def loop(values):
    total = sum([far_helpers.outer(x) for x in values])  # all of them
    return total
"""


def key(monkeypatch, old="", new=""):
    assert old in HELPERS + LOOP
    for name, source in (("far_helpers", HELPERS), ("far_loop", LOOP)):
        monkeypatch.setitem(sys.modules, name, module := ModuleType(name))
        exec(source.replace(old, new), vars(module))
    return code_hash(module.loop)


@pytest.mark.parametrize(
    "edit",
    [
        ("sum(", "max("),
        ("+ shift", "- shift"),
        ("shift=1", "shift=2"),
        ("np.exp", "np.log"),
        ("x * W", "x / W"),
        ("2.0]), 7", "2.0]), 8"),
        ("[1.0,", "[1.5,"),
        ("@helper\ndef inner", "@inlined\ndef inner"),
    ],
)
def test_any_edit_to_what_a_loop_reaches_changes_its_key(monkeypatch, edit):
    assert key(monkeypatch, *edit) != key(monkeypatch)


@pytest.mark.parametrize(
    "edit",
    [
        ("Adds.", "Sums.\n\n"),
        ("all of them", "each"),
        ("total", "result"),
        ("return 3", "return 4"),
    ],
)
def test_rewording_keeps_the_key(monkeypatch, edit):
    assert key(monkeypatch, *edit) == key(monkeypatch)


def test_a_chains_key_follows_its_own_draw_method(monkeypatch):
    op = MarkovChain.rv_op
    _, before = numba_core_rv_funcify(op, None)
    monkeypatch.setattr(type(op), "draw", staticmethod(lambda rng, initial, moves, steps: steps))
    assert numba_core_rv_funcify(op, None)[1] != before
