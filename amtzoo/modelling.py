"""The parts from which to write a model of your own. See docs/adding-a-model.md."""

from amtzoo.inference.compile.edit import with_prior
from amtzoo.inference.compile.graph import UnsupportedModel
from amtzoo.inference.compile.step import Step, Update
from amtzoo.inference.markov.markov_chain import MarkovChain
from amtzoo.inference.markov.semi_markov import SemiMarkov, state_of
from amtzoo.inference.markov.steps import DirichletStep, PathStep
from amtzoo.inference.observation import Observation
from amtzoo.inference.poisson.gamma_chain import GammaChain
from amtzoo.inference.poisson.likelihood import Factors, poisson_counts
from amtzoo.inference.poisson.nmf import fit_gains
from amtzoo.inference.poisson.steps import FactorStep
from amtzoo.inference.roll.binary_chains import BinaryChains
from amtzoo.inference.roll.note_chains import NoteChains, is_strike
from amtzoo.inference.roll.prior import weigh_prior
from amtzoo.inference.roll.steps import BetaStep, RollStep
from amtzoo.inference.run.optimise import Family, Variational
from amtzoo.inference.run.posterior import Posterior
from amtzoo.inference.run.problem import Ascent, Summary
from amtzoo.models.build import fit_stage
from amtzoo.models.parts.chords import (
    align_chords,
    chord_chain,
    chord_emissions,
    chord_roll,
    chord_start,
    chord_steps,
    chord_summaries,
    decode_chords,
    triad_emission,
)
from amtzoo.models.parts.front_end import observe_audio
from amtzoo.models.parts.spectrogram_settings import SpectrogramSettings
from amtzoo.models.protocol import Card, Example, Inputs, Panel, Witness
from amtzoo.models.tables import Tables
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
    "Example",
    "FactorStep",
    "Factors",
    "Family",
    "GammaChain",
    "Inputs",
    "MarkovChain",
    "Note",
    "NoteChains",
    "Observation",
    "Panel",
    "PathStep",
    "Posterior",
    "RollStep",
    "SemiMarkov",
    "SpectrogramSettings",
    "Step",
    "Summary",
    "Tables",
    "Transcription",
    "UnsupportedModel",
    "Update",
    "Variational",
    "Witness",
    "align_chords",
    "chord_chain",
    "chord_emissions",
    "chord_roll",
    "chord_start",
    "chord_steps",
    "chord_summaries",
    "compose",
    "decode_chords",
    "fit_gains",
    "fit_stage",
    "is_strike",
    "observe_audio",
    "poisson_counts",
    "state_of",
    "synthesise",
    "triad_emission",
    "weigh_prior",
    "with_prior",
]
