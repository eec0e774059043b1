"""The page's plots, as functions from a fit to a Matplotlib figure."""

from matplotlib.figure import Figure

from amtzoo.api import Fit
from amtzoo.errors import InputError, suggest
from amtzoo.harness.check import Check
from amtzoo.views import diagnostic_plots, music_plots
from amtzoo.views.engrave import engrave

__all__ = [
    "calibration",
    "check",
    "disagreement",
    "ess",
    "objective",
    "panels",
    "predictive",
    "rank",
    "residuals",
    "roll",
    "score",
    "spectrogram",
    "trace",
]


def spectrogram(fit: Fit) -> Figure:
    """The counts that the model was given, and its reconstruction of them."""
    return music_plots.plot_spectrogram(fit._result)


def residuals(fit: Fit) -> Figure:
    """What the reconstruction misses and invents."""
    return music_plots.plot_residuals(fit._result)


def roll(fit: Fit) -> Figure:
    """The piano roll by probability, with chords and, given a reference, the errors."""
    return music_plots.plot_roll(fit._result)


def panels(fit: Fit) -> dict[str, Figure]:
    """The model's own pictures, by title."""
    return {panel.title: music_plots.plot_panel(panel) for panel in fit._result.panels}


def trace(fit: Fit) -> Figure:
    """ArviZ's trace plot of the main summaries."""
    return diagnostic_plots.plot_trace(fit._result)


def rank(fit: Fit) -> Figure:
    """ArviZ's rank plot of the main summaries."""
    return diagnostic_plots.plot_rank(fit._result)


def ess(fit: Fit) -> Figure:
    """How the effective sample size grows with the draws."""
    return diagnostic_plots.plot_ess(fit._result)


def disagreement(fit: Fit) -> Figure:
    """Where in time and pitch the chains disagree."""
    return diagnostic_plots.plot_disagreement(fit._result)


def objective(fit: Fit) -> Figure:
    """The objective of an EM or variational fit, by iteration."""
    return diagnostic_plots.plot_objective(fit._result)


def predictive(fit: Fit) -> Figure:
    """The prior and posterior predictive checks."""
    return diagnostic_plots.plot_predictive(fit._result)


def calibration(fit: Fit) -> Figure:
    """Reliability curves. The fit needs a reference."""
    return diagnostic_plots.plot_calibration(fit._result)


def score(fit: Fit) -> list[str]:
    """The first pages of the engraved score, each as the text of an SVG picture."""
    if not fit._result.musicxml:
        raise InputError(f"this fit of {fit._result.about.model} has no score to engrave")
    return engrave(fit._result.musicxml)


def check(result: Check, test: str = "geweke") -> Figure:
    """The rank histograms of one test of `amtzoo.check`: `geweke` or `sbc`."""
    if test not in result.outcomes:
        raise InputError(f"there is no test '{test}'; {suggest(test, result.outcomes)}")
    return diagnostic_plots.plot_check(result, test)
