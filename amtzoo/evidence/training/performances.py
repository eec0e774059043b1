"""Music to render: varied excerpts of MIDI files, and made-up passages over all 88 keys."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from amtzoo.evidence.network import KEYS
from amtzoo.music.types import Note


@dataclass(frozen=True, eq=False)
class Performance:
    """Notes as arrays in order of onset, and the pedal's spans (n x 2). Times are in seconds."""

    onset: np.ndarray
    offset: np.ndarray
    pitch: np.ndarray
    velocity: np.ndarray
    pedal: np.ndarray

    @staticmethod
    def of(notes: Iterable[Note], pedal: Sequence[tuple[float, float]] = ()) -> "Performance":
        rows = sorted((n.onset, n.offset, n.pitch, n.velocity) for n in notes)
        onset, offset, pitch, velocity = np.array(rows, float).reshape(-1, 4).T
        return Performance(onset, offset, pitch.astype(int), velocity, np.reshape(pedal, (-1, 2)))

    def only(self, which: np.ndarray) -> "Performance":
        notes = self.onset, self.offset, self.pitch, self.velocity
        onset, offset, pitch, velocity = (column[which] for column in notes)
        return Performance(onset, offset, pitch, velocity, self.pedal)

    def moved(self, start: float, speed: float, semitones: int) -> "Performance":
        """With `start` as time 0, faster by a factor, and transposed within the keyboard."""
        onset, offset, pedal = ((t - start) / speed for t in (self.onset, self.offset, self.pedal))
        moved = Performance(onset, offset, self.pitch + semitones, self.velocity, pedal)
        return moved.only(np.isin(moved.pitch, KEYS))

    def sustained(self) -> "Performance":
        """With each offset held to the pedal's lift, and cut at the key's next strike."""
        offset = self.offset.copy()
        for down, up in self.pedal:
            offset[(down <= offset) & (offset < up)] = up
        distinct = np.ones(len(offset), bool)
        for pitch in np.unique(self.pitch):
            strikes = np.flatnonzero(self.pitch == pitch)
            distinct[strikes[1:]] = np.diff(self.onset[strikes]) > 0.05  # no hammer is faster
            strikes = strikes[distinct[strikes]]
            offset[strikes[:-1]] = np.minimum(offset[strikes[:-1]], self.onset[strikes[1:]])
        return replace(self, offset=offset).only(distinct)


def excerpt(piece: Performance, seconds: float, rng: np.random.Generator) -> Performance:
    """A random passage, transposed and stretched. A score gains dynamics and, often, a pedal."""
    speed = np.exp(rng.normal(0, 0.18))
    start = rng.choice(piece.onset) if rng.random() < 0.5 else rng.uniform(0, piece.onset[-1])
    played = piece.moved(start - seconds / 2, speed, round(rng.normal(0, 4.5)))
    played = played.only((played.onset > -2) & (played.onset < seconds))
    if rng.random() < 0.1:
        played = played.only(rng.random(len(played.onset)) < 0.3)
    count = len(played.onset)
    onset, velocity = played.onset, played.velocity + rng.normal(0, 6)
    lengths = played.offset - played.onset
    if len(np.unique(piece.velocity)) < 30:
        onset = onset + rng.normal(0, rng.choice([0.001, 0.012]), count)
        lengths = lengths * rng.uniform(0.5, 1.05) * rng.uniform(0.85, 1.1, count)
        melody = rng.uniform(0, 0.6) * (played.pitch - 60)
        velocity = rng.uniform(40, 85) + melody + rng.normal(0, rng.uniform(4, 13), count)
    pedal = played.pedal[(played.pedal[:, 1] > -2) & (played.pedal[:, 0] < seconds)]
    if not len(piece.pedal) and rng.random() < 0.65:
        pedal = _legato_pedal(onset, rng)
    offset, velocity = onset + np.maximum(lengths, 0.04), np.clip(velocity, 15, 120)
    varied = Performance(onset, offset, played.pitch, velocity, pedal)
    return varied.only(np.argsort(onset)).sustained()


def _legato_pedal(onsets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A pedal that lifts as some note is struck, and goes down again just after."""
    lifts, usual_s = [-3.0], rng.uniform(0.4, 2.5)
    for onset in np.sort(onsets):
        if onset > lifts[-1] + usual_s * rng.uniform(0.7, 1.5):
            lifts.append(onset + rng.uniform(-0.05, 0.08))
    ups = np.array([*lifts, lifts[-1] + 2 * usual_s])
    return np.column_stack([ups[:-1] + rng.uniform(0.1, 0.25), ups[1:]])


def made_up(seconds: float, rng: np.random.Generator) -> Performance:
    """One to three lines of what pieces have too seldom: extremes, repeats, octaves, silence."""
    notes = [note for _ in range(rng.choice([1, 1, 2, 3])) for note in _line(seconds, rng)]
    onsets = np.array([note.onset for note in notes])
    pedal = _legato_pedal(onsets, rng) if rng.random() < 0.35 else np.empty((0, 2))
    return replace(Performance.of(notes), pedal=pedal).moved(0, 1, 0).sustained()


def _line(seconds: float, rng: np.random.Generator) -> Iterator[Note]:
    steps = [(0,), (0,), (0, 0, 0, 2, -2), (1, 2, 2), (-1, -2, -2), (3, 4, 5, -7), range(-14, 15)]
    doublings = [(), (), (12,), (12, 19, 24), (3, 4, 7, 9, 12, 16), range(-24, 25)]
    moves, doubled = steps[rng.integers(len(steps))], doublings[rng.integers(len(doublings))]
    gap_s = np.exp(rng.uniform(np.log(0.075), np.log(1.5)))
    legato, level, trill = rng.uniform(0.3, 1.2), rng.uniform(35, 95), rng.random() < 0.15
    time, pitch = rng.uniform(-1, seconds / 2), int(rng.choice(KEYS))
    end, direction = time + rng.uniform(0.4, 2) * seconds, 1
    while time < min(end, seconds):
        for interval in {0, *(i for i in doubled if rng.random() < min(2.5 / len(doubled), 0.7))}:
            onset = time + rng.normal(0, 0.006)
            velocity = int(np.clip(rng.normal(level, 9), 15, 120))
            yield Note(onset, onset + max(legato * gap_s, 0.04), pitch + interval, velocity)
        time += gap_s * rng.uniform(0.9, 1.15)
        direction = -direction if trill else 1
        pitch = (pitch + direction * int(rng.choice(moves)) - KEYS[0]) % len(KEYS) + KEYS[0]


def motifs(piece: Performance, length: int = 10) -> set[tuple[int, ...]]:
    """Runs of a piece's highest pitches, by which two renditions of it can be recognised."""
    if not len(piece.onset):
        return set()
    chords = np.flatnonzero(np.diff(piece.onset, prepend=-np.inf) > 0.04)
    top = np.maximum.reduceat(piece.pitch, chords).tolist()
    runs = (tuple(top[i : i + length]) for i in range(len(top) - length + 1))
    # Trills and scales are common property.
    return {run for run in runs if len(set(run)) > 4 and np.abs(np.diff(run)).max() > 2}
