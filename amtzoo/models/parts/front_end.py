"""From a recording to the counts that audio models are fitted to."""

from dataclasses import replace
from functools import partial

import numpy as np

from amtzoo.inference.observation import Observation
from amtzoo.models.parts.spectrogram_settings import LOWEST_PITCH, SpectrogramSettings
from amtzoo.models.protocol import Inputs
from amtzoo.music.counts import count_scale, round_with_carry
from amtzoo.music.spectrogram import Filterbank, estimate_tuning, harmonic_part, hertz

ERB_TOP = 8000.0  # Hz
SILENT = 2e-6  # a mean magnitude that counts as silence; 16-bit rounding noise lies below it


def filterbank(settings: SpectrogramSettings) -> Filterbank:
    """The frequency axis, for an instrument tuned to A440."""
    lowest = float(hertz(LOWEST_PITCH))
    if settings.spectrogram == "erb":
        return Filterbank.erb(lowest, ERB_TOP, settings.bins)
    per_octave = 12 * settings.bins_per_semitone
    return Filterbank.constant_q(lowest, settings.bins, per_octave, settings.cycles)


def compress(settings: SpectrogramSettings, magnitudes: np.ndarray) -> np.ndarray:
    """Apply the tilt and the power to magnitudes whose last axis is frequency."""
    octaves = np.log2(filterbank(settings).frequencies / 440)
    gain = 10 ** (settings.tilt * octaves / 20)
    return (magnitudes * gain.astype(magnitudes.dtype)) ** settings.power


def observe_audio(settings: SpectrogramSettings, inputs: Inputs) -> Observation:
    """A recording's magnitude spectrogram as the counts that a Poisson likelihood needs.

    Parameters
    ----------
    settings : SpectrogramSettings
    inputs : Inputs
        With audio, and with a mask if some cells are to be held out.

    Returns
    -------
    Observation
        Counts over `time` (s) and `frequency` (Hz). Its constants are `count_scale`, the counts
        that a unit of compressed magnitude gives in each frame, and `tuning`, in cents above A440.

    Examples
    --------
    >>> from amtzoo.modelling import Note, synthesise
    >>> audio = synthesise([Note(0.0, 1.0, 69)], duration=1.0)
    >>> counts = observe_audio(SpectrogramSettings(hop=0.1), Inputs((0.0, 1.0), audio))
    >>> round(counts.coords["frequency"][counts.data.sum(0).argmax()])
    440
    """
    audio = inputs.audio
    assert audio is not None
    tuning = estimate_tuning(audio) if settings.tuning is None else settings.tuning
    magnitudes = filterbank(settings).retuned(tuning).analyse(audio, settings.hop)
    mask = inputs.mask(magnitudes.shape) if inputs.mask else None
    if settings.hpss:
        separate = partial(harmonic_part, hop=settings.hop, across_bins=settings.bins // 24)
        whole = separate(magnitudes)
        # The filters would carry masked values into their neighbours.
        magnitudes = whole if mask is None else np.where(mask, separate(magnitudes * mask), whole)
    observation = to_counts(settings, magnitudes, mask, audio.start)
    return replace(observation, constants={**observation.constants, "tuning": np.array(tuning)})


def to_counts(
    settings: SpectrogramSettings, magnitudes: np.ndarray, mask: np.ndarray | None, start: float
) -> Observation:
    """Compress magnitudes, even out their level, and round them to counts.

    Parameters
    ----------
    settings : SpectrogramSettings
    magnitudes : ndarray, shape (frames, bins)
    mask : ndarray of bool, shape (frames, bins), or None
        True where a cell is observed. Only `held_out` depends on the other cells' magnitudes.
    start : float
        The time of the first frame, s.

    Returns
    -------
    Observation
    """
    values = compress(settings, magnitudes)
    seen = np.ones(values.shape, bool) if mask is None else mask
    scale = count_scale(
        values, seen, settings.hop, settings.counts, settings.evening, SILENT**settings.power
    )
    values = values * scale[:, None]
    return Observation(
        data=round_with_carry(values, seen),
        dims=("time", "frequency"),
        coords={
            "time": start + settings.hop * np.arange(len(values)),
            "frequency": filterbank(settings).frequencies,
        },
        constants={"count_scale": scale},
        mask=mask,
        held_out=None if mask is None else round_with_carry(values, ~mask),
    )
