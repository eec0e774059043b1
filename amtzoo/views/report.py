"""report.html: one fit on one self-contained page."""

from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure

from amtzoo.harness.metrics import METRICS
from amtzoo.harness.result import Result
from amtzoo.music.audio import encode_mp3
from amtzoo.music.synth import synthesise
from amtzoo.views import diagnostic_plots, music_plots, style, wording
from amtzoo.views.engrave import engrave
from amtzoo.views.pages import render


def _verdict(result: Result) -> dict[str, Any]:
    found = result.diagnostics
    return {
        "about": result.about,
        "diagnostics": found,
        "meaning": wording.meaning(found),
        "warnings": found.get("warnings", []),
        "found": wording.what_was_found(result),
        "agreement": wording.agreement(found),
    }


def _players(result: Result) -> dict[str, str]:
    sounds, (start, end) = {"Recording": result.preview}, result.about.span
    if notes := result.transcription.kept:
        sounds["Transcription"] = encode_mp3(synthesise(notes, duration=end - start, start=start))
    return {name: style.data_uri(mp3, "audio/mpeg") for name, mp3 in sounds.items() if mp3}


def report_page(result: Result) -> str:
    found, traced = result.diagnostics, diagnostic_plots.moving_scalars(result)
    # Each plot, with whatever says that this fit has the material for it.
    plots: dict[str, tuple[Callable[[Result], Figure], Any]] = {
        "roll": (music_plots.plot_roll, True),
        "spectrogram": (music_plots.plot_spectrogram, result.pictures is not None),
        "residuals": (music_plots.plot_residuals, result.pictures is not None),
        "calibration": (diagnostic_plots.plot_calibration, found.get("calibration")),
        "predictive": (diagnostic_plots.plot_predictive, result.pictures is not None),
        "objective": (diagnostic_plots.plot_objective, found.get("objective")),
        "disagreement": (diagnostic_plots.plot_disagreement, diagnostic_plots.main_array(result)),
        "trace": (diagnostic_plots.plot_trace, traced),
        "rank": (diagnostic_plots.plot_rank, traced and result.about.chains > 1),
        "ess": (diagnostic_plots.plot_ess, traced),
    }
    scores = [[key, f"{x:.1f}", METRICS[key]] for key, x in found.get("scores", {}).items()]
    return render(
        "report.html",
        **_verdict(result),
        images={name: style.image_uri(plot(result)) for name, (plot, ok) in plots.items() if ok},
        panels=[(p, style.image_uri(music_plots.plot_panel(p))) for p in result.panels],
        tables={title: wording.table_rows(table) for title, table in result.tables.items()},
        engraved=engrave(result.musicxml) if result.musicxml else [],
        players=_players(result),
        edges=(style.TIME_LEFT, style.TIME_RIGHT),
        scores=[["metric", "value", "definition"], *scores],
        summaries=wording.summary_rows(found),
        steps=wording.step_rows(found),
        arrays=wording.array_rows(found),
    )


def notebook_summary(result: Result) -> str:
    """The verdict and the piano roll, as a fragment that brings no styles into a notebook."""
    return render(
        "notebook.html", **_verdict(result), roll=style.image_uri(music_plots.plot_roll(result))
    )
