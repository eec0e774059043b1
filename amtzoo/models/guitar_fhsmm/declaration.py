"""guitar-fhsmm in PyMC. Numbers in brackets are the paper's equations."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from amtzoo.inference.compile.distribution import PLAIN
from amtzoo.inference.compile.graph import Tensor
from amtzoo.inference.markov.semi_markov import SemiMarkov, state_of
from amtzoo.inference.observation import Observation
from amtzoo.inference.poisson.likelihood import poisson_counts
from amtzoo.models.guitar_fhsmm.inference.steps import switched
from amtzoo.models.guitar_fhsmm.parts import STATE_DIMS
from amtzoo.models.guitar_fhsmm.settings import PARTS, Settings


def declare(settings: Settings, observation: Observation) -> pm.Model:
    constants = observation.constants

    def chain(part: str, context: Tensor) -> Tensor:
        initial, transitions, durations = (
            constants[f"{part}_{name}"] for name in ("initial", "transitions", "durations")
        )
        return SemiMarkov(
            part, initial, transitions, context, durations, position, dims=("tatum", "field")
        )

    def template(part: str, *dims: str) -> Tensor:  # (8)
        b = settings.of_part(part, "strength")
        a = b * constants[f"{part}_template"]
        return pm.Gamma(f"{part}_template", a, b, dims=(*dims, "frequency"), **PLAIN)

    def gain(part: str) -> Tensor:  # (9)
        a, mean = settings.of_part(part, "shape"), settings.of_part(part, "share") * settings.counts
        return pm.Gamma(f"{part}_gain", a, a / mean, dims="time", **PLAIN)

    with pm.Model(coords=observation.coords) as model:
        position = pm.Data("position_in_bar", constants["position"], dims="tatum")
        tatum = pm.Data("tatum_of_frame", constants["tatum"], dims="time")
        for name in ("attack_frames", "count_scale"):  # only the summaries use these
            pm.Data(name, constants[name])

        # (2), (5): the chords. (3), (4), (5): the lead and the bass, given the chords.
        rhythm = chain("rhythm", pt.zeros_like(position))
        paths = [rhythm, chain("lead", state_of(rhythm)), chain("bass", state_of(rhythm))]

        # (6): each part sounds one template at a time, and none in its last state.
        gains, spectra = [], []
        for part, path in zip(PARTS, paths, strict=True):
            sounding = len(constants[f"{part}_template"])
            gains.append(switched(gain(part), path, tatum, np.eye(sounding + 1, sounding)))
            spectra.append(template(part, STATE_DIMS[part]))
        poisson_counts(
            pt.concatenate([*gains, gain("noise")[:, None]], axis=1),
            pt.concatenate([*spectra, template("noise")[None]]),
            observation,
        )
    return model
