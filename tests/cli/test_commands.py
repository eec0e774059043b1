import csv
import json
import shutil
import subprocess
import sys

import pytest

import amtzoo

QUICK = "--model", "chord-nmf", "--chains", 2, "--tune", 10, "--draws", 10, "--cores", 1


def test_transcribe_then_evaluate_a_passage(cli, piece, tmp_path):
    status, out, errors = cli("transcribe", piece, "--out", tmp_path, "--start", 1.5, *QUICK)
    folder = tmp_path / "piece"
    assert status == 0 and str(folder) in out and any("Sampling" in line for line in errors)
    names = {"notes.mid", "notes.csv", "chords.lab", "fit.nc", "diagnostics.json", "report.html"}
    assert {path.name for path in folder.glob("[!.]*")} == names
    rows = list(csv.DictReader((folder / "notes.csv").read_text().splitlines()))
    assert min(float(row["onset"]) for row in rows) >= 1.5
    assert min(float(row["probability"]) for row in rows) >= 0.05
    expected = amtzoo.load(folder).evaluate(piece.with_suffix(".mid"))
    assert expected["frame_f"] > 55
    for pair in [(folder / "notes.mid", piece.with_suffix(".mid")), (tmp_path, piece.parent)]:
        scores = json.loads(cli("evaluate", *pair, "--json")[1])
        assert scores["frame_f"] == pytest.approx(expected["frame_f"], abs=1)


def test_a_bad_input_does_not_stop_the_rest(cli, piece, tmp_path):
    (tmp_path / "other").mkdir()
    twin = shutil.copy(piece, tmp_path / "other")
    command = (
        "transcribe",
        tmp_path / "gone.wav",
        piece,
        twin,
        "--out",
        tmp_path / "out",
        "--duration",
        1,
    )
    status, _, errors = cli(*command, *QUICK)
    assert status == 2 and "gone.wav: no such file" in errors[0]
    assert len(list(tmp_path.glob("out/piece-*/fit.nc"))) == 2


def test_outputs_are_replaced_only_with_overwrite(cli, piece, saved, tmp_path):
    folder = shutil.copytree(saved, tmp_path / "piece")
    command = "transcribe", piece, "--out", tmp_path, "--duration", 1, "--set", "prior=key", *QUICK
    status, _, errors = cli(*command)
    assert status == 2 and "--overwrite" in errors[0]
    assert (folder / "fit.nc").read_bytes() == (saved / "fit.nc").read_bytes()
    assert cli(*command, "--overwrite")[0] == 0
    assert not (folder / "chords.lab").exists()  # this prior gives none; the old ones are stale


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["transcribe", "empty.wav"], "empty.wav: the file is empty"),
        (["transcribe", "text.wav"], "text.wav"),
        (["transcribe", "."], "this folder has no notes.csv"),
        (["transcribe", "PIECE", "--set", "cuonts=3"], "did you mean 'counts'"),
        (["transcribe", "PIECE", "--set", "counts=many"], "counts=many"),
        (["transcribe", "PIECE", "--set", "counts"], "KEY=VALUE"),
        (
            ["transcribe", "PIECE", "--model", "plca", "--set", "preset=papr"],
            "did you mean 'paper'",
        ),
        (["transcribe", "PIECE", "--model", "chord_nmf"], "did you mean 'chord-nmf'"),
        (["transcribe", "PIECE", "--model", "chord-nmf", "--method", "vb"], "no method 'vb'"),
        (["transcribe", "PIECE", "--model", "plca", "--beats", "text.wav"], "does not use --beats"),
        (["transcribe", "PIECE", "--chains", "0"], "--chains is 0"),
        (["transcribe", "PIECE", "--chains", "two"], "--chains"),
        (["transcribe", "PIECE", "--start", "99"], "99"),
        (["transcribe", "PIECE", "--reference", "gone.mid"], "gone.mid: no such file"),
        (["transcribe", "PIECE", "--resume", "--overwrite"], "excludes --overwrite"),
        (["transcribe", "PIECE", "--bogus"], "--bogus"),
        (["decode", "text.wav"], "not a fit"),
        (["decode", "SAVED", "--set", "counts=3"], "not a setting of decoding"),
        (["train", "chord-nmf", "FOLDER", "--exclude", "peice"], "did you mean 'piece'"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(
    cli, piece, saved, tmp_path, monkeypatch, arguments, message
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty.wav").touch()
    (tmp_path / "text.wav").write_text("These are words, and not a recording.\n")
    paths = {"PIECE": piece, "SAVED": saved, "FOLDER": piece.parent}
    status, out, errors = cli(*(paths.get(x, x) for x in arguments), "--out", "out")
    assert (status, out, len(errors)) == (2, "", 1)
    assert message in errors[0]
    assert not (tmp_path / "out").exists()


def test_decode_changes_the_notes_without_sampling(cli, saved, tmp_path, monkeypatch):
    monkeypatch.setattr("amtzoo.inference.compile.step.Step.step", None)
    assert cli("decode", saved / "fit.nc", "--out", tmp_path, "--set", "threshold=0.1")[0] == 0
    before, after = amtzoo.load(saved), amtzoo.load(tmp_path / "piece")
    assert len(after.notes) > len(before.notes)
    assert after.diagnostics["scores"] != before.diagnostics["scores"]


def test_diagnose(cli, saved):
    found = json.loads(cli("diagnose", saved / "fit.nc", "--json")[1])
    assert found["verdict"] == "too few draws"
    assert set(found["calibration"]) == {"notes", "frames"}
    text = cli("diagnose", saved)[1]
    assert all(word in text for word in ("too few draws", "data_loglik", "--draws", "Brier"))


def test_models_shows_each_card_without_importing_pymc():
    code = (
        "import sys; from amtzoo.cli.main import run; from amtzoo.models.registry import BUILT_IN;"
        "lines = [['--help'], ['models'], *(['models', name] for name in BUILT_IN)];"
        "assert not any(map(run, lines));"
        "assert 'pymc' not in sys.modules"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert all(word in done.stdout for word in ("chord-nmf", "noise_tie", "preset=paper", "Ojima"))


@pytest.mark.long
def test_demo(cli, tmp_path):
    status, out, _ = cli("demo", "--out", tmp_path)
    assert status == 0 and "onset F" in out
    found = amtzoo.load(tmp_path / "demo").diagnostics
    assert found["scores"]["frame_f"] > 85 and found["verdict"] == "converged"


@pytest.mark.long
def test_a_whole_piece(cli, shared_data, tmp_path):
    folder = shared_data / "piano" / "full_length"
    recording = folder / "mz_545_3_ENSTDkCl.flac"
    assert cli("transcribe", recording, "--out", tmp_path, "--reference", folder, *QUICK)[0] == 0
    fit = amtzoo.load(tmp_path / recording.stem)
    assert fit.notes[-1].onset > 80 and fit.diagnostics["scores"]["onset_f"] > 65
    assert (tmp_path / recording.stem / "report.html").stat().st_size < 10e6
