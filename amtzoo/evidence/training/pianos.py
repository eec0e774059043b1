"""Pianos to render on: sampled notes, soundfonts and additive strings, each varied anew."""

import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import numba
import numpy as np
import soxr

from amtzoo.errors import InputError
from amtzoo.evidence.spectra import RATE
from amtzoo.evidence.training.performances import Performance
from amtzoo.music.audio import read_audio, resample
from amtzoo.music.midi import write_midi
from amtzoo.music.synth import synthesise
from amtzoo.music.types import Audio, Note

_OVERSAMPLING = 2  # so that linear interpolation can transpose a note
_LEAD_S, _LENGTH_S = 0.02, 6.0  # of a prepared note: before its attack, and in all
_EVERY_THIRD_KEY = range(21, 109, 3)
_FIRST_UNDAMPED_KEY = 90

type Layer = dict[int, np.ndarray]  # prepared notes of one loudness, by MIDI pitch
type Piano = list[Layer]  # from soft to loud


def piano_of(layers: Sequence[Mapping[int, Audio]]) -> Piano:
    """A piano from recordings of single notes. Brighter layers are taken to be louder."""

    def brightness(layer: Layer) -> float:
        middle = [layer[pitch][: RATE // 2] for pitch in sorted(layer, key=lambda p: abs(p - 60))]
        return float(np.mean([np.log(np.diff(note).std() / note.std()) for note in middle[:8]]))

    prepared = [
        {pitch: _prepared(audio) for pitch, audio in layer.items() if audio.samples.any()}
        for layer in layers
    ]
    return sorted(filter(None, prepared), key=brightness)


def _prepared(audio: Audio) -> np.ndarray:
    """A note with its attack at `_LEAD_S` and unit level, its decay continued to `_LENGTH_S`."""
    sound = resample(audio, RATE).samples
    loudness = np.abs(sound[:RATE])
    attack = max(int(np.argmax(loudness > 0.15 * loudness.max())) - RATE // 500, 0)
    sound = np.pad(sound, (round(_LEAD_S * RATE), 0))[attack : -RATE // 10]
    third = min(len(sound) // 3, RATE)
    fall = min(sound[-third:].std() / (sound[-2 * third : -third].std() + 1e-12), 0.8)
    fade = np.linspace(0, 1, third // 2)
    while len(sound) < _LENGTH_S * RATE:
        repeat = fall * sound[-third - len(fade) :]
        joint = sound[-len(fade) :] * np.sqrt(1 - fade) + repeat[: len(fade)] * np.sqrt(fade)
        sound = np.concatenate([sound[: -len(fade)], joint, repeat[len(fade) :]])
    sound = sound[: round(_LENGTH_S * RATE)] / sound[: RATE // 4].std()
    sound[-RATE:] *= np.linspace(1, 0, RATE)
    return soxr.resample(sound.astype(np.float32), RATE, _OVERSAMPLING * RATE)


def soundfont_piano(path: Path) -> Piano:
    """The grand piano of a General MIDI soundfont, played by FluidSynth."""
    if not shutil.which("fluidsynth"):
        raise InputError(f"{path}: playing a soundfont needs FluidSynth; install fluidsynth")
    strikes = [(velocity, pitch) for velocity in (40, 75, 110) for pitch in _EVERY_THIRD_KEY]
    with tempfile.TemporaryDirectory() as folder:
        midi, sound = Path(folder, "notes.mid"), Path(folder, "notes.wav")
        write_midi(midi, [Note(6 * n, 6 * n + 4, p, v) for n, (v, p) in enumerate(strikes)])
        dry = ["-ni", "-R0", "-C0", "-O", "float", "-r", str(RATE), "-F", str(sound)]
        command = ["fluidsynth", *dry, str(path.resolve()), str(midi)]
        played = subprocess.run(command, capture_output=True, check=False)
        if played.returncode or b"error" in played.stderr or b"not a SoundFont" in played.stderr:
            raise InputError(f"{path}: FluidSynth cannot play it; give a General MIDI .sf2 file")
        layers: dict[int, dict[int, Audio]] = {}
        for n, (velocity, pitch) in enumerate(strikes):
            layers.setdefault(velocity, {})[pitch] = read_audio(sound, 6 * n, 4)
    return piano_of(list(layers.values()))


def additive_pianos(count: int, rng: np.random.Generator) -> list[Piano]:
    """The zoo's own synthesiser, and pianos of stiff strings with random physical constants."""
    own = {p: synthesise([Note(0, 4, p, 100)], RATE, 4) for p in _EVERY_THIRD_KEY}
    pianos = [piano_of([own])]
    for _ in range(count - 1):
        constants = np.exp(rng.normal(0, [0.5, 0.3, 0.3, 0.5]))
        pianos.append(piano_of([{p: _strings(p, constants, rng) for p in _EVERY_THIRD_KEY}]))
    return pianos


def _strings(pitch: int, constants: np.ndarray, rng: np.random.Generator) -> Audio:
    """Two strings of one key, which beat and decay at two rates, and the hammer's knock."""
    stiffness, damping, softness, knock = constants
    time = np.arange(3 * RATE, dtype=np.float32) / RATE
    inharmonicity = stiffness * (
        3e-4 * 2 ** ((pitch - 60) / 8.5) + 1.5e-4 * 2 ** ((33 - pitch) / 12)
    )
    n = np.arange(1, 61)
    hertz = 440 * 2 ** ((pitch - 69) / 12) * n * np.sqrt(1 + inharmonicity * (n**2 - 1))
    n, hertz = n[hertz < 7800], hertz[hertz < 7800]
    strike_point = 0.15 + np.abs(np.sin(np.pi * n / rng.uniform(7, 9.5)))
    soundboard = np.exp(rng.normal(0, 0.6, len(n))) / (1 + (100 / hertz) ** 3)
    levels = strike_point * soundboard / n ** (0.6 * softness) / (1 + (hertz / 1800) ** 2)
    decays = damping * (0.9 + hertz / 450) * np.exp(rng.normal(0, 0.4, len(n)))
    sound = np.zeros_like(time)
    for frequency, level, decay in zip(hertz.tolist(), levels, decays.tolist(), strict=True):
        for share, slower in ((1.0, 1.0), (0.3, 0.25)):
            angle = 2 * np.pi * frequency * (1 + rng.normal(0, 5e-4)) * time + rng.uniform(0, 1)
            sound += level * share * np.exp(np.maximum(-decay * slower * time, -20)) * np.sin(angle)
    thump = np.convolve(rng.normal(size=RATE // 5), np.hanning(rng.integers(5, 30)), "same")
    size = 0.25 * knock * 2 ** ((pitch - 70) / 20) * sound[: RATE // 10].std() / thump.std()
    sound[: len(thump)] += size * thump * np.exp(-time[: len(thump)] / 0.03)
    return Audio(sound * np.minimum(time / (0.004 * 2 ** ((60 - pitch) / 24)), 1), RATE)


def play(piano: Piano, played: Performance, length: int, rng: np.random.Generator) -> np.ndarray:
    """`length` samples of a performance, with a random tuning, voicing and set of dampers."""
    tuning = rng.uniform(-0.42, 0.42) if rng.random() < 0.25 else rng.normal(0, 0.06)  # semitones
    stretch, detuning = rng.uniform(-0.1, 0.15), rng.uniform(0.01, 0.06)
    exponent, treble_db, bass_db = rng.uniform((1.4, -14, -9), (2.6, 0, 2))
    colouring, faster = rng.uniform(0, 0.7), rng.normal(0.1, 0.35)
    damper_s, damper_lag_s = np.exp(rng.uniform(np.log(0.02), np.log(0.11))), rng.uniform(0, 0.05)
    mellow_hz = np.exp(rng.uniform(np.log(900), np.log(6000)))
    sound = np.zeros(length, np.float32)
    for pitch in np.unique(played.pitch).tolist():
        height = (pitch - 64) / 44
        semitones = pitch + tuning + stretch * height**3 + rng.normal(0, detuning)
        borrowed = pitch + rng.normal(0, 1.3)  # a neighbour's recording gives another timbre
        decibels = (treble_db if height > 0 else bass_db) * abs(height) ** 1.5 + rng.normal(0, 1.8)
        # An echo of a few milliseconds raises some partials and lowers others.
        echo, echo_lag = colouring * rng.uniform(-1, 1), int(rng.integers(8, 160))
        decay = max(faster + rng.normal(0, 0.2), -0.3)
        strikes = np.flatnonzero(played.pitch == pitch)
        for i, following in zip(strikes, [*played.onset[strikes[1:]], np.inf], strict=True):
            force = played.velocity[i] / 64
            place = (played.velocity[i] + rng.normal(0, 8) - 25) / 75 * len(piano)
            layer = piano[int(np.clip(place, 0, len(piano) - 1))]
            source = min(layer, key=lambda key: abs(key - borrowed))
            speed = 2 ** ((semitones - source) / 12)
            begin = played.onset[i] - _LEAD_S / speed
            damped = played.offset[i] + damper_lag_s if pitch < _FIRST_UNDAMPED_KEY else np.inf
            release_s = damper_s * 2 ** (-0.7 * height)
            if following < damped:  # the hammer takes some of a moving string's energy
                damped, release_s = following, np.exp(rng.uniform(np.log(0.015), np.log(0.4)))
            cutoff_hz = max(mellow_hz * force**2, 440 * 2 ** ((pitch - 69) / 12))
            _add_note(
                sound,
                layer[source],
                round(begin * RATE),
                _OVERSAMPLING * speed,
                force**exponent * 10 ** (decibels / 20),
                (echo, echo_lag, 1 - np.exp(-2 * np.pi * cutoff_hz / RATE)),
                ((damped - begin) * RATE, np.exp(-decay / RATE), np.exp(-1 / (release_s * RATE))),
            )
    return sound


@numba.njit(fastmath={"contract"})
def _add_note(
    sound: np.ndarray,
    note: np.ndarray,
    first: int,
    step: float,
    gain: float,
    timbre: tuple[float, int, float],
    envelope: tuple[float, float, float],
) -> None:
    """Add a note from sample `first`, read in steps of `step`, through an echo and a low-pass."""
    echo, lag, smoothing = timbre
    held, decay, release = envelope
    filtered, inaudible = 0.0, 1e-3 * gain
    for n in range(min(len(sound) - first, int((len(note) - 2) / step))):
        i = int(n * step)
        part = n * step - i
        value = note[i] + part * (note[i + 1] - note[i])
        if i >= lag:
            value += echo * (note[i - lag] + part * (note[i - lag + 1] - note[i - lag]))
        filtered += smoothing * (value - filtered)
        gain *= decay if n < held else release
        if gain < inaudible:
            break
        if first + n >= 0:
            sound[first + n] += gain * filtered
