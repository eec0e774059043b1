"""Notes from the activations that Basic Pitch saves with `--save-model-outputs`."""

import pickle
import zipfile
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from amtzoo.errors import InputError
from amtzoo.files import PathLike, existing_file
from amtzoo.music.notes import in_order
from amtzoo.music.types import Note

MAX_BYTES = 2_000_000_000  # unpacked; an hour of audio gives 0.55 GB
LOWEST_PITCH, KEYS = 21, 88
CANDIDATE_ONSET = 0.3  # a lower peak of the onset activation starts no note
KEPT_ONSET = 0.5  # Basic Pitch's own threshold for an onset
SOUNDING = 0.3  # and for the note activation of a frame
LONGEST_DIP = 10  # frames below SOUNDING that a note outlasts
SHORTEST_NOTE = 3  # frames

_RATE, _HOP = 22050, 256  # Hz, samples
_WINDOW_FRAMES, _WINDOW_STEP = 142, 36164  # frames kept of each window; samples between windows
_MEMBER = "basic_pitch_model_output.npy"
_FIX = "give the .npz that basic-pitch --save-model-outputs writes"


def read_basic_pitch(path: PathLike) -> list[Note]:
    """Decode the notes in Basic Pitch's saved activations. No code in the file is run.

    Parameters
    ----------
    path : path
        An `.npz` with the arrays `onset` and `note`, each (frames, 88) from 0 to 1, either in
        the dictionary `basic_pitch_model_output` or as members of their own.

    Returns
    -------
    list of Note
        In order of onset. `probability` is the peak of the onset activation, and a note is
        `kept` where that is at least 0.5.
    """
    onset, sounding = _activations(path)
    times = frame_times(len(onset) + 1)
    notes = []
    for key in range(KEYS):
        for first, end in _note_frames(onset[:, key], sounding[:, key]):
            peak = float(onset[first, key])
            notes.append(
                Note(
                    float(times[first]),
                    float(times[end]),
                    LOWEST_PITCH + key,
                    max(round(127 * float(sounding[first:end, key].mean())), 1),
                    probability=peak,
                    kept=peak >= KEPT_ONSET,
                )
            )
    return list(in_order(notes))


def frame_times(count: int) -> np.ndarray:
    """The seconds of the first `count` frames.

    The network runs on overlapping windows whose step is 188 samples short of a whole number of
    hops, so a constant frame rate would be 0.3 s late after a minute.
    """
    window, frame = np.divmod(np.arange(count), _WINDOW_FRAMES)
    return (window * _WINDOW_STEP + frame * _HOP) / _RATE


def _note_frames(onset: np.ndarray, sounding: np.ndarray) -> list[tuple[int, int]]:
    """One key's notes, each as its first frame and the frame after its last."""
    from scipy.signal import find_peaks

    # Padded, so that the first frame can be a peak.
    peaks = find_peaks(np.pad(onset, 1), height=CANDIDATE_ONSET, distance=SHORTEST_NOTE)[0] - 1
    spans, next_kept, next_peak = [], len(onset), len(onset)
    for first in reversed(peaks.tolist()):
        # A weak candidate does not cut short a note that is kept.
        kept = onset[first] >= KEPT_ONSET
        stop = next_kept if kept else next_peak
        frames = np.r_[0, np.flatnonzero(sounding[first:stop] >= SOUNDING) + 1]
        dips = np.flatnonzero(np.diff(frames) > LONGEST_DIP + 1)
        length = int(frames[dips[0] if len(dips) else -1])
        if length >= SHORTEST_NOTE:
            spans.append((first, first + length))
            next_kept, next_peak = first if kept else next_kept, first
    return spans


def _activations(path: PathLike) -> tuple[np.ndarray, np.ndarray]:
    """The onset and note activations, (frames, 88) each."""
    path = existing_file(path)
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise InputError(f"{path}: over {MAX_BYTES // 10**9} GB; transcribe a part of it")
            onset, note = (array.astype(np.float32) for array in _arrays(archive))
    except InputError:
        raise
    except Exception as error:  # a damaged pickle raises errors of any class
        cause = " ".join(str(error).split())[:80]
        raise InputError(f"{path}: not Basic Pitch's activations ({cause}); {_FIX}") from error
    if onset.shape != note.shape or onset.shape[1:] != (KEYS,):
        raise InputError(
            f"{path}: onset has shape {onset.shape} and note {note.shape}, "
            f"but both must be (frames, {KEYS}); {_FIX}"
        )
    if not all(((array >= 0) & (array <= 1)).all() for array in (onset, note)):
        raise InputError(f"{path}: some activations are not between 0 and 1; {_FIX}")
    return onset, note


def _arrays(archive: zipfile.ZipFile) -> list[np.ndarray]:
    names = ("onset", "note")
    if _MEMBER not in archive.namelist():
        return [npy.read_array(archive.open(f"{name}.npy"), allow_pickle=False) for name in names]
    with archive.open(_MEMBER) as file:
        _skip_header(file)
        (outputs,) = _ArrayUnpickler(file).load().state[-1]
    return [outputs[name].to_floats() for name in names]


def _skip_header(file: IO[bytes]) -> None:
    if npy.read_magic(file) == (1, 0):
        npy.read_array_header_1_0(file)
    else:
        npy.read_array_header_2_0(file)


class _Pickled:
    """Stands in for an array or a dtype, and only records what the pickle says of it."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        self.state = state

    def to_floats(self) -> np.ndarray:
        _, shape, dtype, fortran, data = self.state
        code, byte_order = dtype.arguments[0], dtype.state[1]
        if code not in ("f2", "f4", "f8") or byte_order not in ("<", ">"):
            raise ValueError("an array does not hold floats")
        return np.frombuffer(data, byte_order + code).reshape(shape, order="F" if fortran else "C")


class _ArrayUnpickler(pickle.Unpickler):
    """Admits NumPy arrays alone, and does not even call NumPy to rebuild them."""

    def find_class(self, module: str, name: str) -> type[_Pickled]:
        if module.split(".")[0] != "numpy" or name not in ("_reconstruct", "ndarray", "dtype"):
            raise pickle.UnpicklingError(f"it holds {module}.{name}, which is no array")
        return _Pickled
