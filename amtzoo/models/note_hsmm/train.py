"""Training templates from isolated notes, and from recordings with aligned notes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from amtzoo.errors import InputError
from amtzoo.models.note_hsmm.spectrogram import BINS, HOP, evening_scale, levels_and_rises
from amtzoo.models.note_hsmm.templates import (
    ATTACK,
    LEAD,
    as_tables,
    load_templates,
    scaled,
    staged,
    unstaged,
)
from amtzoo.models.parts.piano_dictionary import FARTHEST_SHIFT, KEYS, smooth_bands
from amtzoo.models.parts.piano_training import NOTHING_TO_TRAIN, audio_of
from amtzoo.models.protocol import Example
from amtzoo.music.spectrogram import estimate_tuning
from amtzoo.music.types import Audio
from amtzoo.trained import Tables

BEFORE, SUSTAIN = 8, 15  # frames of an isolated note: before its attack, and after
ROUNDS, UPDATES = 5, 3  # of the templates, and of the gains in each round
PRIOR_NOTES = 1.0  # how many notes of usual loudness the starting templates are worth
USUAL_GAIN = 0.1


def train_templates(examples: Sequence[Example]) -> Tables:
    """Isolated notes replace the shipped templates, and recordings then refine the result."""
    usable = [
        e for e in examples if e.load_audio and any(n.pitch in KEYS for n in e.reference.kept)
    ]
    if not usable:
        raise InputError(NOTHING_TO_TRAIN)
    singles = [e for e in usable if len(e.reference.kept) == 1]
    pieces = [e for e in usable if len(e.reference.kept) > 1]
    found = _from_single_notes(singles)
    if len(found) < len(KEYS):
        found = dict(zip(KEYS.tolist(), load_templates(), strict=True)) | found
    templates = np.array([found[key] for key in KEYS.tolist()])
    if pieces:
        templates = _refined(templates, [_Piece.of(example) for example in pieces])
    return as_tables(templates, [f"{e.corpus}/{e.id}" for e in usable])


def _from_single_notes(singles: Sequence[Example]) -> dict[int, np.ndarray]:
    """Each key's template from the nearest recorded notes. Several corpora stand for pianos at
    large, so there a key's neighbours are averaged in as well."""
    pitches = np.array([example.reference.kept[0].pitch for example in singles])
    reach = int(len({example.corpus for example in singles}) > 1)
    attacks, found = [_attack(audio_of(example)) for example in singles], {}
    for key in KEYS.tolist() if singles else ():
        shifts = key - pitches
        if (nearest := np.abs(shifts).min()) <= FARTHEST_SHIFT:
            used = np.flatnonzero(np.abs(shifts) <= max(nearest, reach))
            found[key] = np.mean([_template(attacks[i], shifts[i]) for i in used], axis=0)
    return found


def _attack(audio: Audio) -> Audio:
    """A second of the note, which starts in frame BEFORE + 1."""
    loudness = np.abs(audio.samples)
    first = int((loudness >= 0.1 * loudness.max()).argmax())
    padded = np.pad(audio.samples, (round((BEFORE + 1) * HOP * audio.rate), audio.rate))
    return Audio(padded[first : first + audio.rate], audio.rate)


def _template(attack: Audio, semitones: int) -> np.ndarray:
    magnitudes = levels_and_rises(attack, -100.0 * semitones)[BEFORE:].astype(float) + 1e-20
    return scaled(np.vstack([magnitudes[:ATTACK], magnitudes[ATTACK : ATTACK + SUSTAIN].mean(0)]))


@dataclass
class _Piece:
    """A recording, and gains that are 0 wherever its notes say so."""

    magnitudes: np.ndarray
    strikes: np.ndarray
    sustains: np.ndarray
    noise: np.ndarray

    @staticmethod
    def of(example: Example) -> "_Piece":
        audio = audio_of(example)
        magnitudes = levels_and_rises(audio, estimate_tuning(audio))
        magnitudes *= evening_scale(magnitudes)[:, None]
        strikes, sustains = np.zeros((2, len(magnitudes), len(KEYS)), np.float32)
        for note in sorted(example.reference.kept, key=lambda note: note.onset):
            first = max(round((note.onset - audio.start - LEAD) / HOP), 0)
            if note.pitch in KEYS and first < len(magnitudes):
                key, stop = note.pitch - KEYS[0], round((note.offset - audio.start) / HOP)
                strikes[first, key] = USUAL_GAIN
                sustains[first + ATTACK : stop + ATTACK, key] = USUAL_GAIN
        return _Piece(
            magnitudes, strikes, sustains, np.full((len(magnitudes), len(_BANDS)), 0.01, "f4")
        )

    def fit(self, templates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Update the gains. Returns what each entry of the templates explains, and its exposure."""
        flat, totals = templates.reshape(-1, 2 * BINS), templates.sum(2)
        for _ in range(UPDATES):
            gains = np.dstack([staged(self.strikes), self.sustains]).reshape(
                len(self.magnitudes), -1
            )
            ratio = self.magnitudes / (gains @ flat + self.noise @ _BANDS + 1e-9)
            wanted = (ratio @ flat.T).reshape(*self.strikes.shape, -1)
            self.strikes *= unstaged(wanted) / totals[:, :ATTACK].sum(1)
            self.sustains *= wanted[:, :, ATTACK] / totals[:, ATTACK]
            self.noise *= ratio @ _BANDS.T
        explained = (gains.T @ ratio).reshape(templates.shape) * templates
        return explained, gains.sum(0).reshape(len(KEYS), -1, 1)


_BANDS = np.kron(np.eye(2), smooth_bands(5, BINS)).astype(np.float32)


def _refined(start: np.ndarray, pieces: Sequence[_Piece]) -> np.ndarray:
    """Supervised NMF. All keys share a smooth correction for each stage, so that rare keys learn
    from common ones; each is then pulled towards what it explains."""
    templates = start
    for _ in range(ROUNDS):
        fits = [piece.fit(templates.astype(np.float32)) for piece in pieces]
        explained, exposure = (np.sum(x, axis=0, dtype=float) for x in zip(*fits, strict=True))
        shared = (explained.sum(0) + 1e-4) / ((exposure * start).sum(0) + 1e-4)
        prior = start * gaussian_filter1d(shared, 2, axis=1)
        weight = PRIOR_NOTES * USUAL_GAIN * np.append(np.ones(ATTACK), SUSTAIN)[:, None]
        templates = scaled((explained + weight * prior) / (exposure + weight))
    return templates
