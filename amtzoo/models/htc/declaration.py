"""htc in PyMC, with the paper's symbols. Time is in frames and log-frequency in bins."""

import numpy as np
import pymc as pm

from amtzoo.inference.observation import Observation
from amtzoo.models.htc.inference.sources import Comb, source_counts
from amtzoo.models.htc.observe import peak_width
from amtzoo.models.htc.settings import Settings

EACH = {"dims": "source", "default_transform": None}  # the step works on the values themselves
ONSET_SD, PITCH_SD = 0.025, 0.08  # s and semitones: how far a source strays from its place
MASS_SHAPE, WIDTH_SHAPE, NOISE_SHAPE = 0.5, 50.0, 2.0
NOISE_SHARE = 0.05  # of a frame's counts
TIME_FLOOR = 1e-3  # share of a source that is spread over its whole window


def declare(settings: Settings, observation: Observation) -> pm.Model:
    prior, coords = observation.constants, observation.coords
    bins = observation.data.shape[1]
    with pm.Model(coords=coords) as model:
        pm.Data("key", prior["key"], dims="source")  # its index among the pitches
        w = pm.Gamma("w", MASS_SHAPE, MASS_SHAPE / prior["mass"], **EACH)

        # The power envelope: kernel y lies at tau + y phi, has width phi and weight u[y].
        tau = pm.Normal("tau", prior["tau"], ONSET_SD / settings.hop, **EACH)
        phi = pm.InverseGamma("phi", WIDTH_SHAPE, WIDTH_SHAPE * prior["phi"], **EACH)
        u = pm.Dirichlet("u", prior["u"], dims=("source", "kernel"), default_transform=None)
        time = Comb(tau, phi, u, 0 * prior["u"], coords["kernel"], TIME_FLOOR, coords["lag"])

        # The spectrum: partial n lies at mu + log n, has width sigma and weight v[n].
        mu = pm.Normal("mu", prior["mu"], PITCH_SD * settings.bins_per_semitone, **EACH)
        sigma = pm.InverseGamma("sigma", WIDTH_SHAPE, WIDTH_SHAPE * peak_width(settings), **EACH)
        v = pm.Dirichlet("v", prior["v"], dims=("source", "partial"), default_transform=None)
        frequency = Comb(
            mu,
            sigma,
            v,
            prior["offsets"],
            0 * coords["partial"],
            settings.broadband,
            np.arange(bins),
        )

        rate = NOISE_SHAPE * bins / (NOISE_SHARE * settings.counts)
        noise = pm.Gamma("noise", NOISE_SHAPE, rate, dims="time", default_transform=None)

        source_counts(w, time, frequency, prior["first"], noise, observation)  # (2)
    return model


def start(settings: Settings, observation: Observation, rng: np.random.Generator) -> dict:
    """Near each source's prior mean, and apart from chain to chain."""
    prior, (frames, bins) = observation.constants, observation.data.shape

    def scatter(sd: float) -> np.ndarray:
        return rng.normal(0, sd, len(prior["mass"]))

    return {
        "w": prior["mass"] * np.exp(scatter(0.3)),
        "tau": prior["tau"] + scatter(0.3 * ONSET_SD / settings.hop),
        "phi": prior["phi"] * np.exp(scatter(0.05)),
        "u": prior["u"] / prior["u"].sum(1, keepdims=True),
        "mu": prior["mu"] + scatter(0.3 * PITCH_SD * settings.bins_per_semitone),
        "sigma": peak_width(settings) * np.exp(scatter(0.05)),
        "v": prior["v"] / prior["v"].sum(1, keepdims=True),
        "noise": np.full(frames, NOISE_SHARE * settings.counts / bins),
    }
