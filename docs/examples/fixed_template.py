"""A variable fixed by `pm.do`: what does chord-nmf gain by learning its harmonic template?

amtzoo transcribe piece.wav --model docs/examples/fixed_template.py:FixedTemplate --out out

A fixed variable needs no step, so the model's other methods stay as they are.
"""

from dataclasses import dataclass

import pymc as pm

import amtzoo
from amtzoo.modelling import Observation


@dataclass(frozen=True)
class FixedTemplate(type(amtzoo.model("chord-nmf"))):
    """chord-nmf, with its template held at the mean of its prior."""

    def declare(self, observation: Observation) -> pm.Model:
        return pm.do(super().declare(observation), {"template": observation.constants["template"]})
