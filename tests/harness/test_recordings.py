"""Recordings as people have them, from the file to the notes; and the limit on memory."""

import os
import shutil
import sys

import numpy as np
import pytest
import soundfile
import soxr

import amtzoo
from amtzoo.harness import footprint
from amtzoo.memory import VARIABLE
from amtzoo.models.registry import BUILT_IN, card_of
from amtzoo.music.midi import read_midi
from amtzoo.music.types import Transcription

QUICK = {"method": "em", "progress": False}


@pytest.fixture(scope="module")
def sound(piece):
    return soundfile.read(piece)


@pytest.fixture(scope="module")
def clean(piece, tmp_path_factory):
    """The notes that are found in the recording as it was made."""
    folder = tmp_path_factory.mktemp("clean")
    amtzoo.fit(piece, "plca", out=folder, **QUICK)
    return folder / "notes.csv"


CHANGES = {
    "big-endian, 32 bits": lambda x, rate: (x, rate, "PCM_32", "BIG"),
    "8 kHz": lambda x, rate: (soxr.resample(x, rate, 8000), 8000),
    "192 kHz": lambda x, rate: (soxr.resample(x, rate, 192000), 192000, "PCM_24"),
    "opposite phase": lambda x, rate: (np.outer(x, [1, -1]), rate),
    "six channels": lambda x, rate: (np.outer(x, [0, 1, 0.5, 0, -0.2, 0.1]), rate),
    "very quiet": lambda x, rate: (x / 300, rate, "PCM_24"),
    "clipped": lambda x, rate: (np.clip(2 * x / np.abs(x).max(), -1, 1), rate),
    "offset": lambda x, rate: (x / 2 + 0.4, rate),
}


@pytest.mark.parametrize("change", CHANGES)
def test_the_same_notes_are_found(sound, clean, tmp_path, change):
    soundfile.write(path := tmp_path / "étude no 1.wav", *CHANGES[change](*sound))
    assert amtzoo.fit(path, "plca", **QUICK).evaluate(clean)["onset_f"] > 90


@pytest.mark.long
@pytest.mark.parametrize("name", [name for name in BUILT_IN if "audio" in card_of(name).inputs])
def test_every_model_hears_through_all_of_it_at_once(name, piece, sound, tmp_path):
    card, (samples, rate) = card_of(name), sound
    odd = np.outer(soxr.resample(samples, rate, 96000), [1, -1]) / 100 + 0.2
    soundfile.write(path := tmp_path / "étude no 1.mp3", odd, 96000, "PCM_32", "BIG", "WAV")
    options = {"method": card.methods[-1], "chains": 1, "tune": 20, "draws": 40, "progress": False}
    options |= {"score": piece.with_suffix(".mid")} if "score" in card.side_inputs else {}
    options |= {"beats": piece.with_suffix(".beats.txt")} if "beats" in card.side_inputs else {}
    plain = amtzoo.fit(piece, name, **options).notes
    assert amtzoo.fit(path, name, **options).evaluate(Transcription(plain))["frame_f"] > 85


@pytest.mark.parametrize("cents", [-45, 45])
def test_tuning_is_reported_and_can_be_given(sound, clean, cents):
    samples, rate = sound
    detuned = samples, round(rate * 2 ** (cents / 1200))  # played a little faster or slower
    fit = amtzoo.fit(detuned, "plca", **QUICK)
    assert fit.diagnostics["tuning_cents"] == pytest.approx(cents, abs=3)
    assert "cents from A440" in fit._repr_html_()
    pitches = {note.pitch for note in read_midi(clean.with_suffix(".mid"))}
    assert np.mean([note.pitch in pitches for note in fit.notes]) > 0.9
    assert amtzoo.fit(detuned, "plca", tuning=cents, **QUICK).diagnostics["tuning_cents"] == cents


@pytest.mark.parametrize(("name", "method"), [("htc", "em"), ("guitar-fhsmm", "mcmc")])
@pytest.mark.parametrize("level", [0.0, 0.1], ids=["silence", "noise"])
def test_models_that_write_scores_make_an_empty_one(name, method, level, tmp_path):
    samples = level * np.random.default_rng(0).normal(size=44100)
    options = {"method": method, "chains": 1, "tune": 4, "draws": 4, "progress": False}
    amtzoo.fit((samples, 22050), name, out=tmp_path, **options)
    assert read_midi(tmp_path / "notes.mid") == ()
    assert "found 0 notes" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have no such names")
def test_a_name_in_another_encoding_is_saved(piece, tmp_path):
    old = shutil.copy(piece, tmp_path / os.fsdecode("étude.wav".encode("latin-1")))
    amtzoo.fit(old, "plca", duration=1, out=tmp_path / "out", **QUICK)
    assert "\ufffdtude.wav" in repr(amtzoo.load(tmp_path / "out"))


def test_too_much_memory_is_refused_before_any_work(cli, piece, tmp_path, monkeypatch):
    monkeypatch.setattr("amtzoo.models.plca.model.PLCA.observe", None)
    monkeypatch.setenv(VARIABLE, "8")
    command = "transcribe", piece, "--model", "plca", "--chains", 5000, "--out", tmp_path / "out"
    status, _, (message,) = cli(*command)
    assert status == 2 and not (tmp_path / "out").exists()
    assert all(word in message for word in ("piece.wav", "8 GB", "--start and --duration"))


def test_the_declared_variables_count_too(piece, monkeypatch):
    monkeypatch.setenv(VARIABLE, str(footprint.LIBRARIES / 1e9 + 0.1))
    monkeypatch.setattr("amtzoo.harness.run.warm_up", None)
    with pytest.raises(amtzoo.InputError, match="GB of memory"):
        amtzoo.fit(piece, "hlmm", models=300, progress=False)


@pytest.mark.parametrize(("limit", "message"), [("0.0001", "GB of memory"), ("lots", "gigabytes")])
def test_samples_that_would_not_fit_are_not_read(piece, monkeypatch, limit, message):
    monkeypatch.setenv(VARIABLE, limit)
    monkeypatch.setattr(soundfile.SoundFile, "read", None)
    with pytest.raises(amtzoo.InputError, match=message):
        amtzoo.build(piece, "plca")
