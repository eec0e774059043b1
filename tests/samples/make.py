"""Writes samples of the current file formats. A sample is never rewritten once it is released."""

import shutil
import tempfile
from pathlib import Path

import amtzoo
from amtzoo import trained
from amtzoo.harness import netcdf
from amtzoo.harness.study import cell
from amtzoo.models.protocol import Example
from amtzoo.models.registry import make_model
from amtzoo.music.compose import compose
from amtzoo.music.synth import synthesise
from amtzoo.music.types import Note

HERE = Path(__file__).parent

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        if not (path := HERE / f"fit-{netcdf.FORMAT_VERSION}.nc").exists():
            audio = synthesise([Note(0.05, 0.4, 69, 90)], duration=0.4)
            options = {
                "chains": 2,
                "tune": 10,
                "draws": 2,
                "hop": 0.04,
                "bins": 210,
                "out": scratch,
            }
            amtzoo.fit((audio.samples, audio.rate), "chord-nmf", note_share=0.5, **options)
            shutil.copy(Path(scratch, "fit.nc"), path)
    if not (path := HERE / f"tables-{trained.FORMAT_VERSION}.npz").exists():
        make_model("chord-nmf").train([Example("piece", "synthetic", compose(0))]).save(path)
    if not (path := HERE / f"cell-{cell.FORMAT_VERSION}.json").exists():
        with tempfile.TemporaryDirectory() as scratch:
            Path(scratch, "study.toml").write_text(
                '[[data]]\nloader = "synthetic"\npieces = 1\nduration = 2\n'
                '[[system]]\nmodel = "plca"\nmethod = "em"\nhindsight = { threshold = [0.2] }\n'
            )
            amtzoo.study(Path(scratch, "study.toml"), scratch)
            shutil.copy(next(Path(scratch).glob("cells/*/cell.json")), path)
