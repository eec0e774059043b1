"""One small convolutional network for all 88 keys.

A key first reads the spectrograms at its own partials, and at the notes whose partial it could
be. Residual blocks then look along time, across related keys and, through a gated recurrence,
over seconds. Every layer is a matrix product of shifted copies, so the same lines run on NumPy
for transcription and on JAX for training.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from amtzoo.evidence.spectra import CHANNELS, LOWEST_PITCH

KEYS = np.arange(21, 109)
POOL = 4  # frames in one step of the recurrence; the input's length is a multiple of it
_PARTIALS = (-24, -19, -12, -1, 0, 1, 12, 19, 24, 28, 31, 34, 36, 38, 40, 42)  # semitones
_RELATIVES = (-31, -28, -24, -19, -12, -2, -1, 0, 1, 2, 12, 19, 24)
_LOCAL, _WIDTH, _NARROW, _MEMORY = 24, 48, 12, 32  # channels
_BLOCKS = (
    ("time", 1),
    ("keys", 0),
    ("time", 2),
    ("memory", 0),
    ("time", 4),
    ("keys", 0),
    ("memory", 0),
    ("time", 1),
)

type Weights = Mapping[str, Any]


class Outputs(NamedTuple):
    """The network's raw outputs: four of frames x keys, then two of frames."""

    strike: Any  # log-odds
    sounding: Any  # log-odds
    velocity: Any  # (MIDI velocity - 64) / 32
    onset_shift: Any  # the exact onset minus the frame's time, in frames
    pedal: Any  # log-odds
    foreign: Any  # log-odds that the loudest sound is not a piano


class Backend(NamedTuple):
    """An array library, and its way to run h[t] = keep[t] * h[t - 1] + add[t] along axis 0."""

    xp: Any
    recur: Callable[[Any, Any], Any]


def _recur(keep: np.ndarray, add: np.ndarray) -> np.ndarray:
    states = add.copy()
    for t in range(1, len(states)):
        states[t] += keep[t] * states[t - 1]
    return states


NUMPY = Backend(np, _recur)


def forward(weights: Weights, spectra: Any, backend: Backend = NUMPY) -> Outputs:
    """Run the network on (frames, SEMITONES, CHANNELS) of `spectra.spectra`."""
    xp = backend.xp

    def dense(name: str, x: Any) -> Any:
        flat = x.reshape(-1, x.shape[-1]) @ weights[name] + weights[f"{name}.bias"]
        return flat.reshape(*x.shape[:-1], -1)

    def relu(x: Any) -> Any:
        return xp.maximum(x, 0)

    def shifted(x: Any, axis: int, shifts: Sequence[int], length: int | None = None) -> Any:
        """Copies of x, each moved along an axis and padded with zeros, side by side."""
        length, before = length or x.shape[axis], -min(shifts)
        padding = [(before, max(shifts)) if a == axis else (0, 0) for a in range(3)]
        padded = xp.pad(x, padding)
        windows = [slice(before + shift, before + shift + length) for shift in shifts]
        return xp.concatenate([padded[(slice(None),) * axis + (w,)] for w in windows], axis=-1)

    def over_keys(x: Any) -> Any:
        return xp.concatenate([4 * x.mean(axis=1), x.max(axis=1)], axis=-1)

    def remember(gates: Any) -> Any:
        """The minimal GRU of Feng et al. (2024), whose gates do not depend on its state."""
        update = 0.5 + 0.5 * xp.tanh(gates[..., :_MEMORY] - 0.75)
        return backend.recur(1 - update, update * gates[..., _MEMORY:])

    local = relu(dense("local", shifted(shifted(spectra, 1, (-1, 0, 1)), 0, (-1, 0, 1))))
    offsets = [int(KEYS[0]) - LOWEST_PITCH + partial for partial in _PARTIALS]
    x = relu(dense("partials", shifted(local, 1, offsets, len(KEYS))) + weights["key.bias"])
    x = dense("embed", x)
    for number, (kind, dilation) in enumerate(_BLOCKS):
        name = f"{kind}{number}"
        if kind == "time":
            hidden = relu(dense(f"{name}.in", shifted(x, 0, (-dilation, 0, dilation))))
            x = x + dense(f"{name}.out", hidden)
        elif kind == "keys":
            narrow = relu(dense(f"{name}.narrow", x))
            context = dense(f"{name}.all", over_keys(narrow))[:, None]
            hidden = relu(dense(f"{name}.in", shifted(narrow, 1, _RELATIVES)) + context)
            x = x + dense(f"{name}.out", hidden)
        else:
            grouped = x.reshape(-1, POOL, *x.shape[1:])
            slow = relu(dense(f"{name}.in", grouped.mean(axis=1)))
            gates = dense(f"{name}.gates", slow) + dense(f"{name}.all", over_keys(slow))[:, None]
            past = remember(gates[..., : 2 * _MEMORY])
            future = remember(gates[::-1, :, 2 * _MEMORY :])[::-1]
            both = dense(f"{name}.out", xp.concatenate([past, future], axis=-1))
            x = (grouped + both[:, None]).reshape(x.shape)
    hidden = relu(dense("head", x))
    of_keys = dense("keys.final", hidden)
    of_frames = dense("frames.final", relu(dense("frames", over_keys(hidden))))
    return Outputs._make([*xp.moveaxis(of_keys, -1, 0), *of_frames.T])


def initial_weights(rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Untrained weights. Residual branches start small, and the outputs at their base rates."""
    shapes = {
        "local": (9 * CHANNELS, _LOCAL),
        "partials": (len(_PARTIALS) * _LOCAL, 64),
        "embed": (64, _WIDTH),
        "head": (_WIDTH, _WIDTH),
        "keys.final": (_WIDTH, 4),
        "frames": (2 * _WIDTH, 32),
        "frames.final": (32, 2),
    }
    blocks = {
        "time": {"in": (3 * _WIDTH, _WIDTH), "out": (_WIDTH, _WIDTH)},
        "keys": {
            "narrow": (_WIDTH, _NARROW),
            "all": (2 * _NARROW, _WIDTH),
            "in": (len(_RELATIVES) * _NARROW, _WIDTH),
            "out": (_WIDTH, _WIDTH),
        },
        "memory": {
            "in": (_WIDTH, _WIDTH),
            "all": (2 * _WIDTH, 4 * _MEMORY),
            "gates": (_WIDTH, 4 * _MEMORY),
            "out": (2 * _MEMORY, _WIDTH),
        },
    }
    for number, (kind, _) in enumerate(_BLOCKS):
        shapes |= {f"{kind}{number}.{part}": shape for part, shape in blocks[kind].items()}
    weights: dict[str, np.ndarray] = {"key.bias": np.zeros((len(KEYS), 64))}
    for name, (inputs, outputs) in shapes.items():
        gain = 0.2 if name.endswith((".out", ".all", ".final")) else 1.2
        weights[name] = rng.normal(0, gain / np.sqrt(inputs), (inputs, outputs))
        weights[f"{name}.bias"] = np.zeros(outputs)
    weights["keys.final.bias"][:2] = -5, -3
    return {name: array.astype(np.float32) for name, array in weights.items()}
