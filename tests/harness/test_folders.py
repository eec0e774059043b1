"""No command loses a file that a user made or edited, and two runs never share a folder."""

import errno
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import amtzoo
from amtzoo import api, folders
from amtzoo.harness.outputs import folder_names

EM = "--model", "plca", "--method", "em", "--duration", 1, "--set", "iterations=3"
OWN = {"beats.txt": "0.5\n1.0\n", "chords.lab": "0 1 C\n", "score.musicxml": "<mine/>"}
STUDY = 'keep = "notes"\n[[data]]\nroot = "data"\nduration = 1\n[[system]]\nmidi = "data"\n'


@pytest.fixture(autouse=True)
def plain_page(monkeypatch):
    """Drawing the page is most of a short run's cost."""
    monkeypatch.setattr("amtzoo.views.report.report_page", lambda x: str(x.diagnostics))


def fill(folder, texts):
    for name, text in texts.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def texts(folder, names=None):
    return {name: (folder / name).read_text() for name in names or listing(folder)}


def listing(folder):
    return {path.name for path in folder.glob("[!.]*")}


def write(folder, files, kind="fit", **options):
    with folders.locked(folder), folders.writing(folder, kind, **options) as staged:
        fill(staged, files)


def test_only_unedited_files_of_ours_are_replaced_or_removed(tmp_path, caplog):
    write(tmp_path, dict.fromkeys(["a.txt", "b.txt", "c.txt", "d.txt"], "first"))
    fill(tmp_path, dict.fromkeys(["b.txt", "d.txt", "e.txt"], "user"))
    for text in ("second", "third"):
        write(tmp_path, dict.fromkeys(["a.txt", "b.txt"], text))
    users = dict.fromkeys(["d.txt", "e.txt"], "user")
    assert texts(tmp_path) == {"a.txt": "third", "b.txt": "user", "b.new.txt": "third", **users}
    assert "b.new.txt" in caplog.text and folders.written_as(tmp_path, "b.txt").name == "b.new.txt"
    write(tmp_path, {"b.txt": "fourth"}, overwrite=True)
    assert texts(tmp_path) == {"b.txt": "fourth", **users}
    write(tmp_path, {"f.txt": "other"}, kind="check")
    assert texts(tmp_path) == {"b.txt": "fourth", "f.txt": "other", **users}


def test_a_kill_between_two_files_leaves_both_ours(tmp_path, monkeypatch):
    write(tmp_path, {"a.txt": "first", "z.txt": "first"})
    move = Path.replace

    def die(path, target):
        if target.name == "z.txt":
            raise KeyboardInterrupt
        return move(path, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", die)
        write(tmp_path, {"a.txt": "second", "z.txt": "second"}, last="z.txt")
    write(tmp_path, third := {"a.txt": "third", "z.txt": "third"})
    assert texts(tmp_path) == third


@pytest.mark.parametrize("flag", ["--resume", "--overwrite"])
def test_a_users_files_beside_the_outputs_stay(cli, piece, tmp_path, flag):
    fill(folder := tmp_path / "piece", own := {**OWN, "checkpoint.txt": "x", ".partial-notes": "x"})
    recording = shutil.copy(piece, folder)
    assert cli("transcribe", recording, "--out", tmp_path, flag, *EM)[0] == 0
    assert cli("decode", folder, "--out", tmp_path, "--overwrite")[0] == 0
    amtzoo.load(folder).save(folder, overwrite=True)
    assert texts(folder, own) == own and Path(recording).exists()


@pytest.mark.parametrize("has_record", [True, False])
def test_resuming_keeps_corrected_notes_and_says_so(cli, piece, tmp_path, caplog, has_record):
    command, folder = ("transcribe", piece, "--out", tmp_path, *EM), tmp_path / "piece"
    cli(*command)
    first = texts(folder, ["notes.csv", "report.html"])
    fill(folder, own := {**OWN, "notes.csv": first["notes.csv"] + "0.1,0.2,60\n"})
    if not has_record:
        (folder / folders.RECORD).unlink()
    before = listing(folder)
    assert cli(*command, "--resume")[0] == 0 and "notes.new.csv" in caplog.text
    assert texts(folder, own) == own
    assert (folder / "notes.new.csv").read_text() == first["notes.csv"]
    assert listing(folder) - before == {"notes.new.csv", *["report.old.html"] * (not has_record)}
    assert json.loads((folder / "diagnostics.json").read_text()) == amtzoo.load(folder).diagnostics


def test_overwrite_spares_a_file_that_the_run_reads(cli, piece, tmp_path):
    (folder := tmp_path / "piece").mkdir()
    truth = shutil.copy(piece.with_suffix(".mid"), folder / "notes.mid")
    command = "transcribe", piece, "--out", tmp_path, "--overwrite", "--reference", truth
    assert cli(*command, *EM)[0] == 0
    assert truth.read_bytes() == piece.with_suffix(".mid").read_bytes()


def test_a_folder_in_use_is_refused_until_its_run_dies(cli, piece, saved, tmp_path):
    folder = tmp_path / "piece"
    shutil.copytree(piece.parent, tmp_path / "data")
    (tmp_path / "study.toml").write_text(STUDY)
    code = (
        "import sys, pathlib; from amtzoo.folders import locked\n"
        "with locked(pathlib.Path(sys.argv[1])): print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, folder], **pipes) as holder:
        try:
            holder.stdout.readline()
            for command in [
                ("transcribe", piece, "--out", tmp_path, "--overwrite", *EM),
                ("decode", saved, "--out", tmp_path),
                ("demo", "--out", folder),
                ("check", "plca", "--out", folder),
                ("study", tmp_path / "study.toml", "--out", folder),
            ]:
                status, _, errors = cli(*command)
                assert status == 2 and "another run is writing" in errors[0], command
        finally:
            holder.kill()
    assert cli("transcribe", piece, "--out", tmp_path, *EM)[0] == 0


def test_the_folder_is_held_while_the_model_is_fitted(piece, tmp_path, monkeypatch):
    def second_run(*arguments):
        amtzoo.fit(piece, "plca", out=tmp_path, overwrite=True)

    monkeypatch.setattr(api, "run", second_run)
    with pytest.raises(amtzoo.InputError, match="another run"):
        amtzoo.fit(piece, "plca", out=tmp_path)


def test_an_input_named_by_dots_stays_inside_out(cli, piece, tmp_path):
    assert folder_names([Path(x) for x in ("...wav", "..wav")]) == ["__", "_"]
    names = folder_names([Path(x) for x in ("a/x.wav", "a/x.WAV", "a/x-1.wav", "a/.wav")])
    assert len(set(names)) == 4 and all(names)
    recording = shutil.copy(piece, tmp_path / "...wav")
    assert cli("transcribe", recording, "--out", tmp_path / "out", *EM)[0] == 0
    assert cli("decode", tmp_path / "out/__", "--out", tmp_path / "again")[0] == 0
    assert {path.name for path in tmp_path.iterdir()} == {"...wav", "out", "again"}


def test_the_advice_after_a_failed_overwrite_works(cli, piece, saved, tmp_path, monkeypatch):
    def fill_up(*arguments, **options):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def fail(*options):
        with monkeypatch.context() as patch:
            patch.setattr("amtzoo.harness.outputs.write_tree", fill_up)
            status, _, errors = cli(*command, *options, "--overwrite")
        assert status == 1
        return errors[-1]

    shutil.copytree(saved, tmp_path / "piece")
    command = "transcribe", piece, "--out", tmp_path
    assert "--resume" not in fail(*EM)  # EM leaves no checkpoint
    sampler = "--model", "plca", "--duration", 1, "--chains", 1, "--tune", 1, "--draws", 2
    assert "--resume in place of --overwrite" in fail(*sampler)
    assert cli(*command, *sampler, "--resume")[0] == 0


def test_the_demo_replaces_only_an_earlier_demo(cli, tmp_path, monkeypatch):
    fit, quick = api.fit, {"method": "em", "duration": 1, "iterations": 3}
    monkeypatch.setattr(
        api, "fit", lambda path, _, **options: fit(path, "plca", **options, **quick)
    )
    for own in ({"demo.wav": "mine"}, {"demo.mid": "mine"}, {"demo/notes.csv": "mine"}):
        fill(out := tmp_path / next(iter(own)).replace("/", "-"), own)
        assert cli("demo", "--out", out)[0] == 2 and texts(out, own) == own
    out = tmp_path / "twice"
    assert cli("demo", "--out", out)[0] == 0
    fill(out, own := {"demo/notes.csv": "corrected", "demo/beats.txt": "mine"})
    assert cli("demo", "--out", out)[0] == 0 and texts(out, own) == own


def test_a_study_keeps_a_users_tables_and_plots(cli, piece, tmp_path):
    shutil.copytree(piece.parent, tmp_path / "data")
    (tmp_path / "study.toml").write_text(STUDY)
    fill(out := tmp_path / "out", own := {"results.csv": "mine", "plots/07-mine.pdf": "mine"})
    amtzoo.study(tmp_path / "study.toml", out)
    fill(out, edited := {"tables.md": "annotated"})
    status, shown, _ = cli("study", tmp_path / "study.toml", "--out", out)
    assert status == 0 and "onset_f" in shown and texts(out, own | edited) == own | edited
    assert list(pd.read_csv(out / "results.new.csv")["onset_f"]) == [100]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_a_study_of_latin_1_file_names_writes_its_tables(cli, piece, tmp_path):
    (data := tmp_path / "data").mkdir()
    for name in (b"caf\xe9", b"caf\xe8"):
        for suffix in (".wav", ".mid"):
            shutil.copy(piece.with_suffix(suffix), data / (os.fsdecode(name) + suffix))
    system = '[[system]]\nmodel = "plca"\nmethod = "em"\nhindsight = { threshold = [0.1] }\n'
    (tmp_path / "study.toml").write_text(STUDY + system + "set = { iterations = 3 }")
    out = tmp_path / "out"
    assert cli("study", tmp_path / "study.toml", "--out", out)[0] == 0
    table = pd.read_csv(out / "results.csv")
    assert set(table["piece"]) == {r"caf\xe9", r"caf\xe8"}
    assert all((out / folder / "cell.json").exists() for folder in table["folder"])


def test_a_check_keeps_a_users_picture(cli, tmp_path):
    fill(tmp_path, own := {"sbc.png": "mine"})
    model = f"{Path(__file__).with_name('test_own_model.py')}:Level"
    assert cli("check", model, "--replicates", 20, "--out", tmp_path)[0] == 0
    assert texts(tmp_path, own) == own and (tmp_path / "sbc.new.png").exists()


@pytest.mark.parametrize("part", [(0.5, 1), (0.3, 0.35), (0.9, 1)])
def test_a_fit_with_a_stretch_of_zeros_gets_one_line(cli, saved, tmp_path, part):
    data = bytearray((saved / "fit.nc").read_bytes())
    first, last = (int(share * len(data)) for share in part)
    data[first:last] = bytes(last - first)
    (tmp_path / "fit.nc").write_bytes(data)
    status, _, errors = cli("diagnose", tmp_path)
    assert status == 2 and len(errors) == 1 and "damaged" in errors[0]
