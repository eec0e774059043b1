"""From a recording and its score to the counts and priors of the last stage."""

from dataclasses import replace
from pathlib import Path

from amtzoo.errors import InputError
from amtzoo.inference.observation import Observation
from amtzoo.models.parts.front_end import SILENT
from amtzoo.models.parts.piano_dictionary import KEYS
from amtzoo.models.performance_nmf.passage import Passage, find_passage
from amtzoo.models.performance_nmf.settings import Settings
from amtzoo.models.performance_nmf.spectra import Spectrogram
from amtzoo.models.performance_nmf.stages import fitted_onsets, stage
from amtzoo.models.protocol import Inputs
from amtzoo.music.notes import pitch_name
from amtzoo.music.scores import read_score
from amtzoo.music.spectrogram import estimate_tuning

ALIGNMENT = 0.064, 4, 60.0  # frame length, overlap and cycles of the alignment's spectrogram
SHORTEST = 0.5  # s


def observe(settings: Settings, inputs: Inputs) -> Observation:
    audio, score = inputs.audio, inputs.score
    assert audio is not None
    if score is None:
        raise InputError(
            "performance-nmf needs the piece's score; give --score FILE (MusicXML or MIDI)"
        )
    if audio.duration < SHORTEST:
        raise InputError(
            f"the recording is too short to find in a score; give {SHORTEST} s or more"
        )
    tuning = estimate_tuning(audio) if settings.tuning is None else settings.tuning

    def analyse(frame: float) -> Spectrogram:
        return Spectrogram.of(audio, tuning, frame, settings.overlap, settings.cycles)

    *earlier, last = settings.resolutions
    final = analyse(last)
    if inputs.mask:
        # Any other resolution would see the sound of the masked cells.
        final = replace(final, mask=inputs.mask(final.magnitudes.shape))
        return stage(settings, final, _passage(settings, final, score), None)
    passage, onsets = _passage(settings, Spectrogram.of(audio, tuning, *ALIGNMENT), score), None
    for frame in earlier:
        onsets = fitted_onsets(settings, stage(settings, analyse(frame), passage, onsets))
    return stage(settings, final, passage, onsets)


def _passage(settings: Settings, spectrogram: Spectrogram, score: Path) -> Passage:
    notes = read_score(score)
    for note in notes:
        if not KEYS[0] <= note.pitch <= KEYS[-1]:
            raise InputError(
                f"{score}: {pitch_name(note.pitch)} is not a key of the piano; give a piano score"
            )
    if spectrogram.filled().mean(1).max() < SILENT:
        raise InputError(
            f"{score}: the recording is silent, so it matches no score; check the recording"
        )
    passage = find_passage(spectrogram, notes)
    if passage.match < settings.least_match:
        raise InputError(
            f"{score}: no passage of this score matches the recording (agreement "
            f"{passage.match:.2f}, under {settings.least_match:g}); check the piece, its key and "
            "its repeats, or go on with --set least_match=0"
        )
    return passage
