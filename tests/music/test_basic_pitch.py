import numpy as np
import pytest

from amtzoo.errors import InputError
from amtzoo.music.basic_pitch import frame_times, read_basic_pitch

HOP = 256 / 22050
SILENCE = np.zeros((5, 88), np.float32)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "take_basic_pitch.npz"


def activations(*notes, frames=140):
    """Each note is (first frame, frame after the last, pitch, peak of the onset activation)."""
    onset, note = np.full((2, frames, 88), 0.1, np.float32)
    for first, end, pitch, peak in notes:
        onset[max(first - 1, 0) : first + 2, pitch - 21] = 0.7 * peak
        onset[first, pitch - 21] = peak
        note[first:end, pitch - 21] = 0.8
    return {"note": note, "onset": onset, "contour": note.repeat(3, axis=1)}


def in_frames(notes):
    return [
        (round(n.onset / HOP), round(n.offset / HOP), n.pitch, round(n.probability, 3))
        for n in notes
    ]


@pytest.mark.parametrize("layout", ["pickled", "column-major", "plain"])
def test_notes_come_with_their_onset_activation(path, layout):
    played = [(0, 30, 21, 0.9), (10, 40, 60, 0.8), (40, 70, 60, 0.6), (100, 140, 108, 0.4)]
    arrays = activations(*played)
    if layout == "column-major":
        arrays = {name: np.asfortranarray(array, ">f8") for name, array in arrays.items()}
    np.savez(path, **(arrays if layout == "plain" else {"basic_pitch_model_output": arrays}))
    notes = read_basic_pitch(path)
    assert in_frames(notes) == played
    assert [(n.kept, n.velocity) for n in notes] == [(True, 102)] * 3 + [(False, 102)]


def test_a_note_outlasts_a_short_dip_and_a_weak_onset_but_needs_a_sound(path):
    arrays = activations((10, 120, 60, 0.9), (50, 60, 60, 0.4), (20, 21, 72, 0.9))
    arrays["note"][30:40, 60 - 21] = arrays["note"][80:91, 60 - 21] = 0.1
    np.savez(path, **arrays)
    assert in_frames(read_basic_pitch(path)) == [(10, 80, 60, 0.9), (50, 80, 60, 0.4)]


def test_frames_stay_on_time_for_ten_minutes():
    # Basic Pitch takes the same drift off in steps of 10.33 ms every 172 frames.
    frames = np.arange(52_000)
    np.testing.assert_allclose(
        frame_times(len(frames)), frames * HOP - 0.010326 * (frames // 172), atol=0.011
    )


def test_no_code_in_the_file_is_run(path, tmp_path):
    class Touch:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    for members in (
        {"basic_pitch_model_output": {"onset": SILENCE, "note": SILENCE, "contour": Touch()}},
        {"onset": Touch(), "note": SILENCE},
    ):
        np.savez(path, **members)
        with pytest.raises(InputError, match="not Basic Pitch's activations"):
            read_basic_pitch(path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"weights": SILENCE}, "onset"),
        ({"basic_pitch_model_output": {"onset": SILENCE}}, "note"),
        ({"basic_pitch_model_output": SILENCE}, "not Basic Pitch's"),
        ({"onset": SILENCE.T, "note": SILENCE.T}, r"must be \(frames, 88\)"),
        ({"onset": SILENCE + np.nan, "note": SILENCE}, "between 0 and 1"),
    ],
)
def test_other_arrays_are_refused_in_one_line(path, members, cause):
    np.savez(path, **members)
    with pytest.raises(InputError, match=cause) as error:
        read_basic_pitch(path)
    assert str(error.value).startswith(str(path)) and "\n" not in str(error.value)


def test_a_cut_off_file_is_refused(path):
    np.savez(path, basic_pitch_model_output={"onset": SILENCE, "note": SILENCE})
    assert read_basic_pitch(path) == []
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match="save-model-outputs"):
        read_basic_pitch(path)
