"""From the posterior to notes and chords."""

import numpy as np
from scipy.special import expit

from amtzoo.inference.observation import Observation
from amtzoo.inference.run.posterior import Posterior
from amtzoo.models.note_hsmm.observe import prior_of
from amtzoo.models.note_hsmm.probability import features, shipped_weights
from amtzoo.models.note_hsmm.settings import Settings
from amtzoo.models.note_hsmm.spectrogram import HOP, POWER
from amtzoo.models.note_hsmm.templates import ATTACK, LEAD
from amtzoo.models.parts.activations import with_velocities
from amtzoo.models.parts.notes import NoteCandidates, note_candidates
from amtzoo.music.chords import TRIADS, chords_from_path
from amtzoo.music.types import Chord, Note, Transcription

RELEASE = 0.06  # s for which a released key still sounds
RELEASE_OF_POINT = 0.045  # less, since one estimate ends a note sooner than its last draws do


def decode(settings: Settings, observation: Observation, posterior: Posterior) -> Transcription:
    """The notes, and with the harmony prior the chords."""
    weights = shipped_weights(posterior.is_point) if settings.calibrate else None
    chords = decode_chords(settings, observation, posterior) if settings.harmony > 1 else None
    return Transcription(decode_notes(settings, observation, posterior, weights), chords)


def candidates_of(observation: Observation, posterior: Posterior) -> NoteCandidates:
    """Every note that some draws have."""
    release = RELEASE_OF_POINT if posterior.is_point else RELEASE
    return note_candidates(posterior, HOP, ATTACK, LEAD, release)


def decode_notes(
    settings: Settings, observation: Observation, posterior: Posterior, weights: np.ndarray | None
) -> tuple[Note, ...]:
    """`weights` are those of the probability map; without them it is the posterior itself."""
    if observation.constants.get("pitchless"):  # a top key is mostly thump, and can stand for noise
        return ()
    found, probability = candidates_of(observation, posterior), None
    if weights is not None:
        probability = expit(features(found, observation, posterior) @ weights)
    scale = observation.constants["count_scale"][found.frame] / settings.counts
    notes = found.notes(settings.threshold, probability, (found.loudness / scale) ** (1 / POWER))
    return with_velocities(notes, [note.intensity or 0.0 for note in notes])


def decode_chords(
    settings: Settings, observation: Observation, posterior: Posterior
) -> tuple[Chord, ...]:
    """The commonest chord of each frame, among the kept draws."""
    contexts, times = [x["context"] for x in posterior.points()], observation.coords["time"]
    chords, _, _ = np.unravel_index(contexts, prior_of(settings).context_shape)
    path = np.eye(len(TRIADS), dtype=int)[chords].sum(0).argmax(1)
    return chords_from_path(path, np.append(times, times[-1] + HOP))
