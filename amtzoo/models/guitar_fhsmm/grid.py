"""The grid of 16th notes that a list of beats gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from amtzoo.errors import InputError
from amtzoo.models.guitar_fhsmm.parts import BAR, BEAT
from amtzoo.music.beats import tatum_edges
from amtzoo.music.types import Beat


@dataclass(frozen=True, eq=False)
class Grid:
    """The tatum times of section 2, with the metrical positions that u takes in (5)."""

    edges: np.ndarray  # of the tatums, s
    position: np.ndarray  # of each tatum in its bar, 0 to 15

    @staticmethod
    def of(beats: Sequence[Beat], start: float, end: float) -> "Grid":
        """Tatums from `start` to `end`, counted on from the last beat whose position is known."""
        edges = tatum_edges(beats, start, end)
        times = np.array([beat.time for beat in beats])
        centres = (edges[:-1] + edges[1:]) / 2
        # Beyond the given beats the nearest period goes on, as it does for the edges.
        before = np.clip(times.searchsorted(centres) - 1, 0, len(times) - 2)
        count = before + (centres - times[before]) / np.diff(times)[before]
        known = np.flatnonzero([beat.position for beat in beats])
        anchor = known[np.maximum(known.searchsorted(count) - 1, 0)]
        first = np.array([beat.position - 1 for beat in beats])[anchor]
        return Grid(edges, np.floor(BEAT * (first + count - anchor)).astype(int) % BAR)

    @staticmethod
    def stored(constants: Mapping[str, np.ndarray]) -> "Grid":
        """The grid that an observation holds."""
        return Grid(constants["edges"], constants["position"])

    @cached_property
    def centres(self) -> np.ndarray:
        return (self.edges[:-1] + self.edges[1:]) / 2

    @cached_property
    def beats(self) -> tuple[Beat, ...]:
        """The edges that are beats. The first is none if the clip begins inside its tatum."""
        lengths, is_beat = np.diff(self.edges), self.position % BEAT == 0
        is_beat[0] &= lengths[0] > np.median(lengths) / 2
        return tuple(
            Beat(float(self.edges[n]), int(self.position[n]) // BEAT + 1)
            for n in np.flatnonzero(is_beat)
        )

    @cached_property
    def quarters(self) -> np.ndarray:
        """Each edge in quarter notes from the first bar line. A short bar is filled up to four."""
        steps = (np.diff(self.position) - 1) % BAR + 1
        return np.cumsum([self.position[0], *steps, 1]) / BEAT

    def tatum_at(self, times: np.ndarray) -> np.ndarray:
        """The tatum in which each time (s) lies, or else the first or the last."""
        return np.clip(self.edges.searchsorted(times, "right") - 1, 0, len(self.position) - 1)

    def nearest_edge(self, times: np.ndarray) -> np.ndarray:
        """The index into `edges` that is nearest to each time (s)."""
        return self.centres.searchsorted(times)

    def pool(self, times: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The sum of the rows of `values` that lie in each tatum. `times` increase."""
        totals = np.cumsum(np.insert(values, 0, 0, axis=0), axis=0)
        firsts = self.tatum_at(times).searchsorted(np.arange(len(self.edges)))
        return np.diff(totals[firsts], axis=0)


def require_common_time(beats: Sequence[Beat]) -> None:
    """Refuse beats in another metre. An odd bar among bars of four is let through."""
    downbeats = [index for index, beat in enumerate(beats) if beat.position == 1]
    lengths = [following - first for first, following in pairwise(downbeats)]
    longest = max((beat.position for beat in beats), default=0)
    usual = int(np.bincount(lengths).argmax()) if lengths else max(longest, 4)
    if usual != 4:
        raise InputError(
            f"--beats: most bars have {usual} beats, and guitar-fhsmm only models 4/4; give four "
            "beats a bar, or use chord-nmf"
        )
