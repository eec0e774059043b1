"""PyMC step methods whose conditionals are read from the declaration and compiled by PyTensor."""

from amtzoo.inference.steps.base import Step, Update
from amtzoo.inference.steps.factors import FactorStep
from amtzoo.inference.steps.hmm import BetaStep, DirichletStep, PathStep
from amtzoo.inference.steps.notes import NoteSoundStep, NoteStep
from amtzoo.inference.steps.roll import RollStep

__all__ = [
    "BetaStep",
    "DirichletStep",
    "FactorStep",
    "NoteSoundStep",
    "NoteStep",
    "PathStep",
    "RollStep",
    "Step",
    "Update",
]
