"""From the posterior to notes, chords and a score, section 2.4."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.stats import trim_mean

from amtzoo.inference.compile.compiled import Compiled
from amtzoo.inference.compile.graph import substitute, values_of
from amtzoo.inference.observation import Observation
from amtzoo.inference.run.posterior import Posterior
from amtzoo.models.guitar_fhsmm import strums
from amtzoo.models.guitar_fhsmm.declaration import declare
from amtzoo.models.guitar_fhsmm.grid import Grid
from amtzoo.models.guitar_fhsmm.inference.steps import counts_loglik, follower_loglik
from amtzoo.models.guitar_fhsmm.language import prior_of
from amtzoo.models.guitar_fhsmm.parts import BEAT, PITCHES, SILENT
from amtzoo.models.guitar_fhsmm.settings import PARTS, Settings
from amtzoo.models.parts.activations import LEAST_PROBABILITY, with_velocities
from amtzoo.music.chords import chords_from_path
from amtzoo.music.types import Note, Score, Transcription

STAVES = ("lead", "rhythm", "bass")
DOUBT = 0.02  # added to the share of draws with an attack, and without, before taking logarithms
ATTACK_WEIGHT = 3.0


def decode(settings: Settings, observation: Observation, posterior: Posterior) -> Transcription:
    grid = Grid.stored(observation.constants)
    paths = best_paths(settings, observation, posterior)
    notes, amplitudes = [], []
    for part in PARTS:
        if part in PITCHES:
            found = list(_line(part, paths[part], posterior, grid))
        else:
            found = list(_strummed(settings, observation, paths[part][:, 0], posterior, grid))
        # The level is in counts, which were evened out and compressed.
        level = posterior.average(f"{part}_level") / observation.constants["count_scale"]
        level = (level / settings.of_part(part, "share")) ** (1 / settings.power)
        at_onsets = np.interp(
            observation.constants["attack_frames"][:, 1], range(len(level)), level
        )
        amplitudes += at_onsets[grid.tatum_at(np.array([n.onset for n in found]))].tolist()
        notes += found
    played = with_velocities(notes, amplitudes)
    chords = np.where(paths["rhythm"][:, 0] == SILENT["rhythm"], -1, paths["rhythm"][:, 0])
    score = Score(
        tuple(note for note in played if note.kept),
        tempo=float(60 / BEAT / trim_mean(np.diff(grid.edges), 0.1)),
        parts=tuple(part for part in STAVES if part not in settings.absent_parts),
        chords=chords_from_path(chords, grid.quarters),
    )
    beats = grid.beats if observation.constants["has_beats"] else ()
    return Transcription(played, chords_from_path(chords, grid.edges), beats, score=score)


def best_paths(
    settings: Settings, observation: Observation, posterior: Posterior
) -> dict[str, np.ndarray]:
    """Viterbi paths, under each state's log likelihood averaged over the thinned draws."""
    model, constants = declare(settings, observation), observation.constants
    terms = [counts_loglik(model, model[part]) for part in PARTS]
    terms += [follower_loglik(model, model["rhythm"], model[part]) for part in PITCHES]
    values, points = values_of(model), posterior.points()
    at = Compiled(model.value_vars, [substitute(term, values) for term in terms])
    *logliks, from_lead, from_bass = (
        np.mean(x, axis=0) for x in zip(*map(at, points), strict=True)
    )
    by_part = dict(zip(PARTS, logliks, strict=True))

    # A chord's template fits its own voicing, so at full weight a new voicing is a new chord.
    loglik = settings.counts_weight * by_part["rhythm"]
    loglik += settings.lead_weight * from_lead + settings.bass_weight * from_bass
    # A learned template can drift from its chord's name, which fixed pitch classes cannot.
    loglik += settings.chroma_weight * constants["chroma_scores"]
    paths = {"rhythm": prior_of(constants, "rhythm", constants["position"]).best_path(loglik)}
    for part in PITCHES:
        attack = posterior.average(f"{part}_onsets").sum(1)
        by_age = ATTACK_WEIGHT * np.log(np.column_stack([attack, 1 - attack]) + DOUBT)
        is_note = np.arange(SILENT[part] + 1) < SILENT[part]
        loglik = (
            by_part[part][:, None] + (by_age - by_age.max(1, keepdims=True))[..., None] * is_note
        )
        prior = prior_of(constants, part, constants["position"], paths["rhythm"][:, 0])
        paths[part] = prior.best_path(loglik)
    return paths


def segments(path: np.ndarray, silent: int) -> list[tuple[int, int, int]]:
    """The state, first tatum and tatum after the last of each segment that sounds."""
    firsts = np.flatnonzero(path[:, 1] == 0).tolist()
    spans = zip(firsts, [*firsts[1:], len(path)], strict=True)
    return [(path[first, 0], first, end) for first, end in spans if path[first, 0] != silent]


def _note(grid: Grid, first: int, end: int, pitch: int, part: str, probability: float) -> Note:
    quarters = grid.quarters
    return Note(
        float(grid.edges[first]),
        float(grid.edges[end]),
        int(pitch),
        part=part,
        probability=float(np.clip(probability, 0, 1)),
        score_onset=float(quarters[first]),
        score_duration=float(quarters[end] - quarters[first]),
    )


def _line(part: str, path: np.ndarray, posterior: Posterior, grid: Grid) -> Iterator[Note]:
    """The path's notes, and as candidates the others that the draws had.

    A note's probability is the share of draws in which its pitch is struck on its tatum.
    """
    onsets, roll = posterior.average(f"{part}_onsets"), posterior.average(f"{part}_roll")
    listed = onsets >= LEAST_PROBABILITY
    for state, first, end in segments(path, SILENT[part]):
        listed[first, state] = False
        yield _note(grid, first, end, PITCHES[part][state], part, onsets[first, state])
    for first, state in np.argwhere(listed):
        later = slice(first + 1, None), state
        goes_on = (roll[later] >= onsets[first, state] / 2) & (onsets[later] < 0.5)
        end = first + 1 + int(np.append(goes_on, False).argmin())
        note = _note(grid, first, end, PITCHES[part][state], part, onsets[first, state])
        yield replace(note, kept=False)


def _strummed(
    settings: Settings,
    observation: Observation,
    chords: np.ndarray,
    posterior: Posterior,
    grid: Grid,
) -> Iterator[Note]:
    """Each stroke's notes. Their probability is that of the chord times that of an attack."""
    attack, roll = posterior.average("strums"), posterior.average("rhythm_roll")
    struck = attack > 0.5
    if settings.patterns:
        struck = strums.nearest_patterns(struck, grid.position, observation.constants["patterns"])
    for chord, first, end in segments(strums.strokes(struck, chords), SILENT["rhythm"]):
        for pitch in strums.voicing(chord):
            yield _note(grid, first, end, pitch, "rhythm", attack[first] * roll[first, chord])
