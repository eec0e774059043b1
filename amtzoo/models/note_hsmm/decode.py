"""From the posterior to notes and chords."""

import numpy as np

from amtzoo.inference.observation import Observation
from amtzoo.inference.run.posterior import Posterior
from amtzoo.models.activations import LEAST_PROBABILITY, with_velocities
from amtzoo.models.note_hsmm.candidates import candidates_of
from amtzoo.models.note_hsmm.card import Settings
from amtzoo.models.note_hsmm.hearing import HOP, POWER
from amtzoo.models.note_hsmm.prior import context_shape
from amtzoo.models.note_hsmm.probability import probabilities
from amtzoo.music.chords import TRIADS, chords_from_path
from amtzoo.music.types import Chord, Note


def decode_notes(
    settings: Settings, observation: Observation, posterior: Posterior, weights: np.ndarray | None
) -> tuple[Note, ...]:
    """`weights` are those of the probability map; without them it is the posterior itself."""
    if observation.constants.get("pitchless"):  # a top key is mostly thump, and can stand for noise
        return ()
    found = candidates_of(observation, posterior)
    chance = found.posterior if weights is None else probabilities(found, weights)
    kept, sampled = chance >= settings.threshold, not posterior.is_point
    offsets = found.offsets(kept)
    scale = observation.constants["count_scale"][found.frame] / settings.counts
    amplitudes = (found.loudness / scale) ** (1 / POWER)
    listed = np.flatnonzero(kept | (chance >= LEAST_PROBABILITY))
    notes = [
        Note(
            float(found.onset[i]),
            float(offsets[i]),
            int(found.pitch[i]),
            probability=float(chance[i]),
            kept=bool(kept[i]),
            posterior=float(found.posterior[i]) if sampled else None,
            onset_sd=float(found.onset_sd[i]) if sampled else None,
            intensity=float(amplitudes[i]),
        )
        for i in listed
    ]
    return with_velocities(notes, amplitudes[listed].tolist())


def decode_chords(
    settings: Settings, observation: Observation, posterior: Posterior
) -> tuple[Chord, ...]:
    """The commonest chord of each frame, among the kept draws."""
    contexts, times = [x["context"] for x in posterior.points()], observation.coords["time"]
    chords, _, _ = np.unravel_index(contexts, context_shape(settings))
    path = np.eye(len(TRIADS), dtype=int)[chords].sum(0).argmax(1)
    return chords_from_path(path, np.append(times, times[-1] + HOP))
