"""chord-nmf in PyMC. Numbers in brackets are the paper's equations."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from amtzoo.inference.compile.distribution import PLAIN
from amtzoo.inference.observation import Observation
from amtzoo.inference.poisson.gamma_chain import GammaChain
from amtzoo.inference.poisson.likelihood import poisson_counts
from amtzoo.inference.roll.prior import weigh_prior
from amtzoo.models.chord_nmf.language import declare_roll
from amtzoo.models.chord_nmf.settings import Settings


def declare(settings: Settings, observation: Observation) -> pm.Model:
    constants = observation.constants
    with pm.Model(coords=observation.coords) as model:
        if "pitch" in observation.dims:  # a piano roll is given: the language model alone
            declare_roll(settings, observation, pm.Data("data", observation.data))
            return model

        roll = declare_roll(settings, observation, None)
        unit = pm.Data("unit_of_frame", constants["unit"], dims="time")
        if (weight := unit_weights(settings, observation)) is not None:
            weigh_prior(roll, pm.Data("weight", weight, dims="unit"))  # (48), (49)

        # (2), (3): one harmonic template, shifted up the frequency axis for each pitch.
        a, b = template_prior(settings, observation)
        template = pm.Gamma("template", a, b, dims="frequency", **PLAIN)
        bins = observation.data.shape[1]
        source = np.arange(bins) - constants["shift"][:, None]
        harmonics = template[np.maximum(source, 0)] * (source >= 0)

        # (4): a smooth noise spectrum, the even links of a gamma chain.
        noise_mean = settings.noise_share * settings.counts / bins
        noise = GammaChain("noise", settings.noise_tie, noise_mean, bins, **PLAIN)[::2]

        # (5), (6): gains of mean 1.
        c_note, c_noise = settings.gain_shape, settings.noise_shape
        gain = pm.Gamma("gain", c_note, c_note, dims=("time", "pitch"), **PLAIN)
        noise_gain = pm.Gamma("noise_gain", c_noise, c_noise, dims="time", **PLAIN)

        # (1)
        poisson_counts(
            pt.concatenate([gain * roll[unit], noise_gain[:, None]], axis=1),
            pt.concatenate([harmonics, noise[None]]),
            observation,
        )
    return model


def template_prior(settings: Settings, observation: Observation) -> tuple[np.ndarray, np.ndarray]:
    """Shape and rate. A harmonic prior also keeps the template from sliding against the roll."""
    expected, frames = observation.constants["template"], len(observation.data)
    if settings.template_strength == 0:
        return np.ones_like(expected), np.ones_like(expected)
    rate = settings.template_strength * frames * settings.counts / expected.sum()
    return rate * expected, np.full_like(expected, rate)


def unit_weights(settings: Settings, observation: Observation) -> np.ndarray | None:
    """The power of each unit's prior, or None where all are 1."""
    frames = np.bincount(observation.constants["unit"], minlength=len(observation.coords["unit"]))
    weight = settings.weight * np.where(settings.weight_by_frames, np.maximum(frames, 1), 1.0)
    return None if np.all(weight == 1) else weight
