"""The Python interface. Its options are those of the command line."""

import os
from collections.abc import Collection, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from amtzoo.errors import InputError, suggest
from amtzoo.files import PathLike
from amtzoo.folders import locked, require_writable
from amtzoo.harness import metrics
from amtzoo.harness.calibration import with_reference
from amtzoo.harness.cautions import model_panels, model_tables
from amtzoo.harness.check import REPLICATES, Check, check_model
from amtzoo.harness.inputs import Source, companion, read_recording
from amtzoo.harness.outputs import require_free, write_outputs
from amtzoo.harness.result import Result
from amtzoo.harness.run import Options, run
from amtzoo.harness.store import read_result, tree_of
from amtzoo.inference.run.problem import Problem
from amtzoo.models.build import build_problem
from amtzoo.models.registry import DEFAULT_MODEL, card_of, make_model, model_names
from amtzoo.models.settings import configure, decoding_settings, former_settings, settings_of
from amtzoo.music.annotations import read_transcription
from amtzoo.music.types import Beat, Chord, Note, Transcription

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class Fit:
    """One model fitted to one recording. `fit` and `load` make these."""

    def __init__(self, result: Result, model: Any = None) -> None:
        self._result, self._model = result, model

    @property
    def notes(self) -> tuple[Note, ...]:
        """The kept notes, by onset."""
        return self._result.transcription.kept

    @property
    def candidates(self) -> tuple[Note, ...]:
        """Every note of `notes.csv`, kept or not."""
        return self._result.transcription.notes or ()

    @property
    def chords(self) -> tuple[Chord, ...]:
        return self._result.transcription.chords or ()

    @property
    def beats(self) -> tuple[Beat, ...]:
        return self._result.transcription.beats or ()

    @property
    def diagnostics(self) -> dict[str, Any]:
        """The contents of `diagnostics.json`."""
        return self._result.diagnostics

    @property
    def settings(self) -> dict[str, Any]:
        return dict(self._result.about.settings)

    @property
    def tables(self) -> dict[str, "pd.DataFrame"]:
        """The model's own tables, by title."""
        return dict(self._result.tables)

    @cached_property
    def idata(self) -> "xr.DataTree":
        """The contents of `fit.nc`, for ArviZ."""
        return tree_of(self._result)

    @cached_property
    def model(self) -> Any:
        """The model object, with this fit's settings."""
        about = self._result.about
        if self._model is None and about.model not in model_names():
            raise InputError(
                f"this fit was made with {about.model}, which is not installed, and a fit never "
                "runs code by itself; name the model: --model FILE.py:CLASS, or load(..., model=)"
            )
        made = make_model(self._model or about.model)
        return make_model(made, former_settings(made) | about.settings)

    @cached_property
    def problem(self) -> Problem:
        """The declaration, the sampler's steps and a start, for the data of this fit."""
        return build_problem(self.model, self._result.observation)[0]

    def evaluate(self, reference: PathLike | Transcription) -> dict[str, float]:
        """Scores in percent against a file of notes, and the chords and beats beside it."""
        given = _read_reference(reference, self._result.about.input)
        assert given is not None
        return metrics.evaluate(self._result.transcription, given)

    def with_reference(self, reference: PathLike | Transcription | None) -> "Fit":
        """This fit with scores and calibration in its diagnostics, its plots and its page."""
        given = _read_reference(reference, self._result.about.input)
        return Fit(with_reference(self._result, given), self._model)

    def decode(self, **settings: Any) -> "Fit":
        """Make the notes again with other decoding settings, without sampling."""
        result, allowed = self._result, decoding_settings(self.model)
        for name in settings.keys() - allowed:
            hint = suggest(name, allowed) if allowed else "this model has none"
            raise InputError(f"'{name}' is not a setting of decoding; {hint}")
        model = configure(self.model, settings, result.about.model)
        found = replace(model.decode(result.observation, result.posterior), span=result.about.span)
        about = replace(result.about, settings=settings_of(model))
        tables = model_tables(model, result.observation, result.posterior)
        panels = model_panels(model, result.observation, result.posterior)
        decoded = replace(result, about=about, transcription=found, panels=panels, tables=tables)
        return Fit(with_reference(decoded, result.reference), model)

    def save(self, out: PathLike, overwrite: bool = False) -> Path:
        """Write the notes, `fit.nc`, the diagnostics and the page into the folder `out`."""
        with locked(folder := Path(out)):
            if not overwrite:
                require_free(folder)
            self._write(folder, overwrite)
        return folder

    def _write(self, folder: Path, overwrite: bool, inputs: Collection[Path] = ()) -> None:
        from amtzoo.views.report import report_page

        page = report_page(self._result)
        write_outputs(self._result, folder, page, overwrite=overwrite, inputs=inputs)

    def __repr__(self) -> str:
        about, verdict = self._result.about, self.diagnostics["verdict"]
        return f"<Fit of {about.model} to {about.input}: {len(self.notes)} notes, {verdict}>"

    def _repr_html_(self) -> str:
        from amtzoo.views.report import notebook_summary

        return notebook_summary(self._result)


def fit(
    source: Source,
    model: Any = DEFAULT_MODEL,
    *,
    method: str | None = None,
    chains: int | None = None,
    draws: int | None = None,
    tune: int | None = None,
    cores: int | None = None,
    seed: int | None = None,
    start: float = 0.0,
    duration: float | None = None,
    beats: PathLike | None = None,
    score: PathLike | None = None,
    init: PathLike | None = None,
    evidence: PathLike | Sequence[PathLike] | None = None,
    reference: PathLike | Transcription | None = None,
    set: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool = True,
    **settings: Any,
) -> Fit:
    """Fit a model to a file, or to `(samples, rate)`.

    `model` is a name, `file.py:Class`, or a model object. Its settings are given as further
    keywords, or together in `set`. With `out`, the run is checkpointed in that folder and saved
    there when it ends. A `reference` is used for scores and pictures only.
    """
    made = make_model(model, {**(set or {}), **settings})
    options = Options(method, chains, tune, draws, seed, cores, progress)
    folder = None if out is None else Path(out)
    if resume and (overwrite or folder is None):
        raise InputError("--resume goes on with the run in --out, and excludes --overwrite")
    if folder:
        require_writable(folder)
    recording = read_recording(
        source, card_of(made), start, duration, evidence, beats=beats, score=score, init=init
    )
    given = _read_reference(reference, recording.name)  # a bad one is found before the work
    with locked(folder) if folder else nullcontext():
        if folder and not (overwrite or resume):
            require_free(folder)
        fitted = Fit(with_reference(run(made, recording, options, folder, resume), given), made)
        if folder:
            truth = [Path(reference)] if isinstance(reference, str | os.PathLike) else []
            fitted._write(folder, overwrite, [*recording.files, *truth])
    return fitted


def build(
    source: Source,
    model: Any = DEFAULT_MODEL,
    *,
    start: float = 0.0,
    duration: float | None = None,
    beats: PathLike | None = None,
    score: PathLike | None = None,
    init: PathLike | None = None,
    evidence: PathLike | Sequence[PathLike] | None = None,
    set: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Problem:
    """The PyMC model, its steps and a start, to be sampled by hand."""
    made = make_model(model, {**(set or {}), **settings})
    recording = read_recording(
        source, card_of(made), start, duration, evidence, beats=beats, score=score, init=init
    )
    return build_problem(made, made.observe(recording.inputs))[0]


def model(name: Any = DEFAULT_MODEL, /, **settings: Any) -> Any:
    return make_model(name, settings)


def load(path: PathLike, model: Any = None) -> Fit:
    """Read an output folder or its `fit.nc`. No code is run.

    Name the `model` only if it is your own and not installed, and you need `problem` or `decode`.
    """
    return Fit(read_result(path), model)


def check(
    model: Any,
    *,
    seed: int = 0,
    replicates: int = REPLICATES,
    set: Mapping[str, Any] | None = None,
    progress: bool = True,
    **settings: Any,
) -> Check:
    """Test that a model's sampler targets its declaration, by Geweke's test and by calibration."""
    if seed < 0 or replicates < 20:
        raise InputError("a check takes a seed of 0 or more, and 20 or more replicates")
    return check_model(make_model(model, {**(set or {}), **settings}), seed, replicates, progress)


def study(
    file: PathLike,
    out: PathLike | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    dry_run: bool = False,
    progress: bool = True,
) -> "pd.DataFrame":
    """Run a study file into the folder `out`, and return its table: a row for each cell.

    Cells that are already finished there are kept. `dry_run` only lists the cells.
    """
    from amtzoo.harness.study.comparison import comparison_tables
    from amtzoo.harness.study.execute import execute
    from amtzoo.harness.study.plan import plan_study
    from amtzoo.harness.study.results import listing, tidy
    from amtzoo.harness.study.summary import accuracy_tables
    from amtzoo.views.report import report_page
    from amtzoo.views.study_files import earlier_files, write_study

    if workers is not None and (workers < 1 or scheduler):
        raise InputError("--workers takes 1 or more, and excludes --scheduler")
    plan, folder = plan_study(file), None if out is None else Path(out).absolute()
    if dry_run:
        return listing(plan.cells, folder)
    if folder is None:
        raise InputError("a study needs a folder for its results; give --out DIR")
    with locked(folder):
        earlier = earlier_files(folder)
        records = execute(plan.cells, folder, report_page, workers or 1, scheduler, progress)
        table = tidy(plan.cells, records)
        tables = accuracy_tables(plan, records, table)
        if plan.study.compare:
            tables += comparison_tables(plan.cells, records, table, folder)
        write_study(plan, table, tables, folder, earlier)
    return table


def _read_reference(given: PathLike | Transcription | None, name: str) -> Transcription | None:
    if given is None or isinstance(given, Transcription):
        return given
    return read_transcription(companion(given, name, "notes"))
