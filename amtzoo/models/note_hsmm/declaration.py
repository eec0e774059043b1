"""The generative model. docs/models/note-hsmm.md tells it in words."""

import pymc as pm
import pytensor.tensor as pt

from amtzoo.inference.compile.distribution import PLAIN
from amtzoo.inference.markov.markov_chain import MarkovChain
from amtzoo.inference.observation import Observation
from amtzoo.inference.roll.note_chains import NoteChains
from amtzoo.models.note_hsmm.card import Settings
from amtzoo.models.note_hsmm.inference.likelihood import note_counts

EQUALISER = 20.0  # weight of its flat prior, in counts a bin
HISS = 1e-3  # of a frame's counts: always there, so that no rate is 0


def declare(settings: Settings, observation: Observation) -> pm.Model:
    with pm.Model(coords=observation.coords) as model:
        known = {name: pm.Data(name, x) for name, x in observation.constants.items()}
        frames, stages = model.dim_lengths["time"], model.dim_lengths["stage"]

        # What is played
        context = MarkovChain(
            "context", known["initial"], known["transitions"], frames, dims="time"
        )
        notes = NoteChains(
            "notes",
            *(known[name][context] for name in ("strike", "restrike", "release")),
            *(known["decay"], known["loudness"], stages),
            dims=("time", "pitch"),
        )

        # How it sounds on this piano, in this room
        patches = known["patches"]  # keys x stages x channels: a bin's level, or its rise
        colour = pt.ones_like(patches[:, 0])
        if settings.equalise:
            colour *= pm.Gamma("equaliser", EQUALISER, EQUALISER, dims="channel", **PLAIN)
        if settings.timbre:
            by_bin = patches.reshape((patches.shape[0], 2 * stages, -1)).mean(1)
            weight = 2 + settings.timbre * settings.counts * by_bin
            timbre = pm.Gamma("timbre", weight, weight, dims=("pitch", "frequency"), **PLAIN)
            colour *= pt.concatenate([timbre, timbre], axis=1)
        mean = settings.noise * settings.counts
        noise = pm.Gamma("noise", 1.0, 1 / mean, dims=("time", "band"), **PLAIN)

        channels = model.dim_lengths["channel"]
        hiss = pt.full((1, channels), HISS * settings.counts / channels)
        note_counts(
            *(notes, settings.counts * known["levels"], patches, colour),
            pt.concatenate([noise, pt.ones((frames, 1))], axis=1),
            pt.concatenate([known["bands"], hiss]),
            observation,
        )
    return model
