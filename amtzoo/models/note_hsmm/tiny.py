"""An instance of a few cells, on which `amtzoo check` tests the sampler."""

from dataclasses import replace

import numpy as np

from amtzoo.inference.observation import Observation
from amtzoo.models.note_hsmm.observe import observation_of
from amtzoo.models.note_hsmm.settings import Settings


def tiny[S: Settings](settings: S) -> tuple[S, Observation]:
    """Three neighbouring keys with few levels and a two-frame attack, over eight long frames.

    One cell is masked, and in some cells a strike is seldom proposed.
    """
    small = replace(
        settings,
        counts=8.0,
        count_share=1.0,
        evidence_weight=min(settings.evidence_weight, 0.05),  # so that it leaves some doubt
        levels=2,
        softest=0.2,
        strike=0.8,
        together=min(settings.together, 3.0),
        held=0.4,
        pedalled=1.0,
        timbre=min(settings.timbre, 2.0),
        noise_bands=2,
        noise=0.15,
    )
    rng = np.random.default_rng(0)
    axes = {"time": np.arange(8) / 4, "pitch": np.arange(60, 63), "frequency": np.arange(3.0)}
    known = {
        "patches": rng.dirichlet(np.full(6, 2.0), (3, 3)),
        "salience": rng.uniform(0.008, 0.016, (8, 3)),
        "rises": np.full(3, 0.1),
        "count_scale": np.ones(8),
    }
    if small.evidence_weight:
        known["log_odds"] = rng.uniform(-6.0, 0.0, (8, 3, 2))
    mask = np.ones((8, 6), bool)
    mask[2, 1] = False
    observation = observation_of(small, mask.astype(np.int32), axes, known, 0.25)
    return small, replace(observation, mask=mask)
