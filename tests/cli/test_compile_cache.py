"""The cache of compiled code: filled by two processes at once, and outside the package."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import amtzoo

pytestmark = pytest.mark.long


def test_two_processes_fill_one_cache_and_write_nothing_beside_the_code(piece, tmp_path):
    site, cache = tmp_path / "site", tmp_path / "cache"
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(amtzoo.__file__).parent, site / "amtzoo", ignore=skipped)
    installed = sorted(site.rglob("*"))
    variables = os.environ | {
        "PYTHONPATH": str(site),
        "PYTHONDONTWRITEBYTECODE": "1",
        "PYTENSOR_FLAGS": f"base_compiledir={cache}",
        "NUMBA_DEBUG_CACHE": "1",
    }

    def start(duration):
        command = [sys.executable, "-m", "amtzoo", "transcribe", piece, "--model", "chord-nmf"]
        command += ["--chains", "1", "--tune", "3", "--draws", "4"]
        command += ["--duration", duration, "--out", duration]
        with (tmp_path / f"{duration}.log").open("w") as log:
            return subprocess.Popen(command, cwd=tmp_path, env=variables, stdout=log)

    assert [process.wait() for process in [start("1.0"), start("1.5")]] == [0, 0]
    assert start("2.7").wait() == 0
    cold, warm = ((tmp_path / f"{name}.log").read_text() for name in ("1.0", "2.7"))
    assert "data saved" in cold + (tmp_path / "1.5.log").read_text()
    assert "data loaded" in warm and "data saved" not in warm  # though the length is new
    # Permissions do not bind root, so this is how a read-only installation is shown to work.
    assert sorted(site.rglob("*")) == installed
