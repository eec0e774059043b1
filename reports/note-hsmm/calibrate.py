"""Fits note-hsmm's probability map to a study's fits, and scores it on pieces that it has not seen.

python reports/note-hsmm/calibrate.py out/note-hsmm/fits --tables tables.md --ship
"""

import argparse
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from amtzoo.files import write_text
from amtzoo.harness.calibration import note_outcomes, reliability
from amtzoo.harness.metrics import evaluate, match_notes
from amtzoo.harness.result import Result
from amtzoo.harness.store import read_result
from amtzoo.harness.study.results import Estimate, Table
from amtzoo.models.note_hsmm import probability
from amtzoo.models.note_hsmm.decode import candidates_of, decode_notes
from amtzoo.models.note_hsmm.settings import Settings
from amtzoo.music.midi import write_midi
from amtzoo.music.types import Note, Transcription
from amtzoo.trained import Tables
from amtzoo.views.text_tables import as_markdown

SHIPPED = {"mcmc": "note-hsmm", "em": "note-hsmm em"}  # the systems that the shipped maps come from
MID_PIECE = "maestro_short"  # only fitted on, and less its first second, which has no attacks
# What differs between recordings of one piece: MAPS's microphones, and a sonata's two numbers.
VARIANT = re.compile(r"_ENSTDk..$|(?<=Sonata_in_A)_D9.*")


@dataclass(frozen=True)
class Clip:
    data: str
    id: str
    path: Path
    features: np.ndarray
    right: np.ndarray

    @staticmethod
    def of(data: str, id: str, path: Path) -> "Clip":
        result = read_result(path)
        found = candidates_of(result.observation, result.posterior)
        notes = list(map(Note, found.onset, found.silence, found.pitch))
        hits = [i for i, _ in match_notes(notes, result.reference.kept)]
        used = found.onset >= (data == MID_PIECE)
        right = np.isin(np.arange(len(notes)), hits)
        features = probability.features(found, result.observation, result.posterior)
        return Clip(data, id, path, features[used], right[used])


def weights_from(clips: list[Clip]) -> np.ndarray:
    rows, right = zip(*((clip.features, clip.right) for clip in clips), strict=True)
    return probability.fit_weights(np.vstack(rows), np.concatenate(right))


def decoded(result: Result, weights: np.ndarray | None) -> Transcription:
    settings = Settings(**result.about.settings)
    notes = decode_notes(settings, result.observation, result.posterior, weights)
    return Transcription(notes, span=result.about.span)


def cross_validate(system: str, clips: list[Clip], notes: Path) -> list[dict]:
    """Each clip's scores under a map from the other pieces. Its notes go to the folder `notes`."""
    rows = []
    for clip in (clip for clip in clips if clip.data != MID_PIECE):
        others = [x for x in clips if VARIANT.sub("", x.id) != VARIANT.sub("", clip.id)]
        result = read_result(clip.path)
        mapped, raw = decoded(result, weights_from(others)), decoded(result, None)
        notes.mkdir(parents=True, exist_ok=True)
        write_midi(notes / f"{clip.id}.mid", mapped.kept)
        rows.append(
            {"system": system, "data": clip.data, "piece": clip.id}
            | evaluate(mapped, result.reference)
            | {f"raw_{name}": x for name, x in evaluate(raw, result.reference).items()}
            | {"verdict": result.diagnostics["verdict"], "cpu": result.diagnostics["cpu_seconds"]}
            | {"probability": note_outcomes(mapped, result.reference)}
            | {"posterior": note_outcomes(raw, result.reference)}
        )
    return rows


def accuracy(group: pd.DataFrame) -> list[str]:
    scores = [Estimate.of(group[name]).text() for name in ("onset_f", "frame_f")]
    means = group[["raw_onset_f", "raw_frame_f", "onset_coverage_90", "cpu"]].mean()
    verdicts = ", ".join(f"{n} {name}" for name, n in group["verdict"].value_counts().items())
    return [
        str(len(group)),
        *scores,
        *("–" if np.isnan(x) else f"{x:.1f}" for x in means),
        verdicts,
    ]


def calibration(group: pd.DataFrame, column: str) -> list[str]:
    stated, right = np.vstack(list(group[column])).T
    found, sure = reliability(stated, right), stated > 0.9
    return [
        str(len(stated)),
        f"{found['ece']:.3f}",
        f"{1 - found['brier'] / found['brier_of_constant']:.0%}",
        f"{sure.sum() / (stated >= Settings().threshold).sum():.0%}",
        f"{right[sure].mean():.0%}",
    ]


def tables_of(rows: pd.DataFrame, by_data: bool) -> list[Table]:
    groups = [((system, "all"), x) for system, x in rows.groupby("system", sort=False)]
    if by_data:
        groups = [*rows.groupby(["system", "data"], sort=False), *groups]
    header = ["system", "data", "pieces", "onset F", "frame F", "onset F, raw", "frame F, raw"]
    header += ["90% interval covers", "CPU s", "verdicts"]
    about = (
        "Means over pieces, with 95% bootstrap intervals. Onsets count within 50 ms; frames are "
        "10 ms, with notes held by the pedal. Raw figures keep a note by its posterior alone."
    )
    tables = [Table("Accuracy", about, [header, *([*key, *accuracy(x)] for key, x in groups)])]
    if by_data:
        header = ["system", "data", "column", "notes", "ECE", "Brier gain", "above 0.9", "right"]
        body = [
            [*key, column, *calibration(group, column)]
            for key, group in groups
            for column in ["probability", "posterior"][: 1 + (key[0] == SHIPPED["mcmc"])]
        ]
        about = (
            "Pooled over the notes listed, at 0.05 or more. The Brier gain is over the best "
            "constant. The last two columns are the share of kept notes above 0.9, and how many of "
            "those are right."
        )
        tables.append(Table("Calibration", about, [header, *body]))
    return tables


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", type=Path, help="the folder of a study that kept its fits")
    parser.add_argument("--tables", required=True, help="the name of the file to write, here")
    parser.add_argument("--ship", action="store_true", help="replace the package's map")
    arguments = parser.parse_args()
    cells, by_system, found = pd.read_csv(arguments.study / "results.csv"), {}, []
    for system, group in cells.groupby("system", sort=False):
        by_system[system] = [
            Clip.of(cell.data, cell.piece, arguments.study / cell.folder)
            for cell in group.itertuples()
        ]
        folder = arguments.study / "cross-validated" / re.sub(r"\W+", "-", system)
        found += cross_validate(system, by_system[system], folder)
    note = "Each piece is scored with a probability map that was fitted on the other pieces."
    text = as_markdown("note-hsmm", note, tables_of(pd.DataFrame(found), arguments.ship))
    write_text(Path(__file__).with_name(arguments.tables), text)
    if arguments.ship:
        arrays = {method: weights_from(by_system[system]) for method, system in SHIPPED.items()}
        sources = tuple(f"{clip.data}/{clip.id}" for clip in by_system[SHIPPED["mcmc"]])
        Tables(probability.TABLES, arrays, sources).save(probability.SHIPPED)
