"""The three parts and their states. The last state of each is silence: a rest, or no chord.

The rhythm's states 0 to 11 are C to B major, and 12 to 23 are C to B minor. A state of the lead or
of the bass is an index into its `PITCHES`.
"""

import numpy as np

from amtzoo.music.chords import TRIADS

PITCHES = {"lead": np.arange(40, 85), "bass": np.arange(28, 56)}  # E2 to C6, and E1 to G3
GUITAR = PITCHES["lead"]  # the rhythm guitar has the same range
RANGE = np.arange(28, 85)  # of all three
SILENT = {"rhythm": len(TRIADS), **{part: len(pitches) for part, pitches in PITCHES.items()}}
STATE_DIMS = {"rhythm": "chord", "lead": "lead_pitch", "bass": "bass_pitch"}  # silence apart
BEAT, BAR = 4, 16  # in tatums


def chord_degrees(pitches: np.ndarray) -> np.ndarray:
    """Chords x pitches: semitones above the root, plus 12 in a minor chord; 24 under no chord."""
    chords = np.arange(len(TRIADS))[:, None]
    degrees = chords // 12 * 12 + (pitches - chords) % 12
    return np.vstack([degrees, np.full(len(pitches), 24)])
