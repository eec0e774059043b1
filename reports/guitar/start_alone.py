"""The default start of guitar-fhsmm as a system of its own, with the sampler's work ignored."""

from typing import ClassVar

import numpy as np

from amtzoo.inference.observation import Observation
from amtzoo.inference.run.posterior import Posterior
from amtzoo.models.guitar_fhsmm.decode import segments
from amtzoo.models.guitar_fhsmm.grid import Grid
from amtzoo.models.guitar_fhsmm.model import GuitarFHSMM
from amtzoo.models.guitar_fhsmm.parts import PITCHES, SILENT
from amtzoo.models.guitar_fhsmm.start import first_paths
from amtzoo.models.settings import settings
from amtzoo.music.chords import chords_from_path
from amtzoo.music.notes import in_order
from amtzoo.music.types import Note, Transcription


@settings
class StartAlone(GuitarFHSMM):
    """Viterbi paths through the start's scores, without jitter."""

    card: ClassVar[None] = None

    def decode(self, observation: Observation, posterior: Posterior) -> Transcription:
        paths = first_paths(observation, np.random.default_rng(0), jitter=0.0)
        edges, chords = Grid.stored(observation.constants).edges, paths["rhythm"][:, 0]
        notes = in_order(
            Note(edges[first], edges[end], int(pitches[state]), part=part)
            for part, pitches in PITCHES.items()
            for state, first, end in segments(paths[part], SILENT[part])
        )
        named = np.where(chords == SILENT["rhythm"], -1, chords)
        return Transcription(notes, chords_from_path(named, edges))
