"""The parts from which to write a model of your own. See docs/adding-a-model.md."""

from amtzoo.inference.compile.step import Step, Update
from amtzoo.inference.markov.markov_chain import MarkovChain
from amtzoo.inference.markov.steps import DirichletStep, PathStep
from amtzoo.inference.observation import Observation
from amtzoo.inference.poisson.gamma_chain import GammaChain
from amtzoo.inference.poisson.likelihood import poisson_counts
from amtzoo.inference.poisson.steps import FactorStep
from amtzoo.inference.roll.binary_chains import BinaryChains
from amtzoo.inference.roll.steps import BetaStep, RollStep
from amtzoo.inference.run.posterior import Posterior
from amtzoo.inference.run.problem import Ascent, Summary
from amtzoo.models.front_end import observe_audio
from amtzoo.models.protocol import Card, Inputs, Panel
from amtzoo.models.spectrogram_settings import SpectrogramSettings
from amtzoo.music.compose import compose
from amtzoo.music.synth import synthesise
from amtzoo.music.types import Beat, Chord, Note, Transcription

__all__ = [
    "Ascent",
    "Beat",
    "BetaStep",
    "BinaryChains",
    "Card",
    "Chord",
    "DirichletStep",
    "FactorStep",
    "GammaChain",
    "Inputs",
    "MarkovChain",
    "Note",
    "Observation",
    "Panel",
    "PathStep",
    "Posterior",
    "RollStep",
    "SpectrogramSettings",
    "Step",
    "Summary",
    "Transcription",
    "Update",
    "compose",
    "observe_audio",
    "poisson_counts",
    "synthesise",
]
