"""A template for each key: its levels and rises in each frame of the attack, then in the sustain.

Files and declarations hold them under the name `patches`. docs/models/note-hsmm.md has the shipped
table's sources.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from amtzoo.models.note_hsmm.spectrogram import BINS
from amtzoo.trained import Tables

TABLES = "set of piano patches"
SHIPPED = Path(__file__).with_name("patches.npz")
ATTACK = 6  # frames
LEAD = 0.007  # s from the first frame of an attack to the note's onset
FLOOR = 1e-4  # of a template's peak, so that no count is impossible


def load_templates(trained: str | None = None, attack: int = ATTACK) -> np.ndarray:
    """Keys x stages x (2 x BINS), with the first `attack` frames of the attack and the sustain.

    The levels of a key's loudest stage sum to 1.
    """
    packed = Tables.load(trained or SHIPPED, TABLES).arrays["patches"]
    return scaled(FLOOR ** (np.delete(packed, np.s_[attack:ATTACK], axis=1) / 255))


def scaled(templates: np.ndarray) -> np.ndarray:
    """Templates whose loudest stage sums to 1, and whose sustain goes on where the attack ends."""
    templates = templates + 1e-9 * templates.max()
    totals = templates[..., :BINS].sum(-1, keepdims=True)
    templates[..., -1, :] *= totals[..., -2, :] / totals[..., -1, :]
    return templates / totals[..., :-1, :].max(-2, keepdims=True)


def as_tables(templates: np.ndarray, sources: Sequence[str]) -> Tables:
    """A byte a value: logarithmic, from 0 at a key's peak to 255 at FLOOR."""
    relative = np.minimum(templates / templates.max((1, 2), keepdims=True) + FLOOR, 1)
    packed = (255 * np.log(relative) / np.log(FLOOR)).round().astype(np.uint8)
    return Tables(TABLES, {"patches": packed}, tuple(sources))


def staged(strikes: np.ndarray) -> np.ndarray:
    """Frames x keys x ATTACK: each strike's strength in the frames of its attack."""
    gains = np.zeros((*strikes.shape, ATTACK), strikes.dtype)
    for stage in range(min(ATTACK, len(strikes))):
        gains[stage:, :, stage] = strikes[: len(strikes) - stage]
    return gains


def unstaged(amounts: np.ndarray) -> np.ndarray:
    """The transpose of `staged`: for each frame and key, the sum along the attack from there."""
    total = np.zeros(amounts.shape[:2], amounts.dtype)
    for stage in range(min(ATTACK, len(amounts))):
        total[: len(amounts) - stage] += amounts[stage:, :, stage]
    return total
