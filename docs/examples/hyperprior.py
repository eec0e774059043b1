"""A hyperprior: let the recording say how much the level of chord-nmf's noise varies.

amtzoo transcribe piece.wav --model docs/examples/hyperprior.py:LearnedNoise --out out
amtzoo check docs/examples/hyperprior.py:LearnedNoise

The zoo's steps read the new prior of `noise_gain` from the graph. None of them covers its
parameter, so PyMC samples that by NUTS.
"""

from dataclasses import dataclass

import pymc as pm

import amtzoo
from amtzoo.modelling import Observation, with_prior


@dataclass(frozen=True)
class LearnedNoise(type(amtzoo.model("chord-nmf"))):
    """chord-nmf, with a log-normal prior on the shape of its noise gains."""

    def declare(self, observation: Observation) -> pm.Model:
        with super().declare(observation) as model:
            shape = pm.LogNormal("noise_shape", mu=1.5, sigma=0.4)
        return with_prior(model, "noise_gain", pm.Gamma.dist(shape, shape))
