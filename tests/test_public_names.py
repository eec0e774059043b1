"""The public names are a promise: samples/public-names.txt may gain words, and never loses one."""

import inspect
import re
from pathlib import Path

import typer

import amtzoo
from amtzoo import modelling, plots
from amtzoo.cli.main import app
from amtzoo.models.registry import BUILT_IN, card_of, make_model
from amtzoo.models.settings import settings_of

ROOT = Path(__file__).parents[1]
MODULES = amtzoo, plots, modelling
FIT = [name for name in vars(amtzoo.Fit) if not name.startswith("_")]


def parameters(value):
    is_ours = inspect.isfunction(value) or hasattr(value, "__dataclass_fields__")
    return list(inspect.signature(value).parameters) if is_ours else []


def surface():
    """Each public name with its parameters, each command with its flags, and each model."""
    found = {f"Fit.{name}": parameters(getattr(amtzoo.Fit, name))[1:] for name in FIT}
    for module in MODULES:
        found |= {f"{module.__name__}.{x}": parameters(getattr(module, x)) for x in module.__all__}
    for name, command in typer.main.get_command(app).commands.items():
        found[f"command {name}"] = [parameter.opts[0] for parameter in command.params]
    for name in BUILT_IN:
        found[f"model {name}"] = [*card_of(name).methods, *settings_of(make_model(name))]
    return [" ".join([f"{name}:", *words]) for name, words in found.items()]


def test_the_public_names_are_those_on_record():
    assert surface() == (ROOT / "tests/samples/public-names.txt").read_text("utf-8").splitlines()


def test_the_manual_lists_every_public_name():
    listed = set(re.findall(r"`(\w+)", (ROOT / "docs/api.md").read_text("utf-8")))
    assert {*FIT, *(name for module in MODULES for name in module.__all__)} <= listed
