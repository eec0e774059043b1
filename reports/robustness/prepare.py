"""Writes degraded copies of the MAESTRO clips, each beside its MIDI."""

import io
import os
import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
from scipy import signal

from amtzoo.datasets import load_dataset
from amtzoo.music.audio import read_audio, resample, write_audio
from amtzoo.music.types import Audio

DATA, OUT = Path(os.environ["AMTZOO_DATA"]), Path("out/reports/robustness/clips")
HALLS = ("jack_lyons_hall", "st_andrews_church", "terrys_typing_room")  # never trained on


def phone_band(audio: Audio) -> np.ndarray:
    band = signal.butter(6, (300, 3400), "bandpass", fs=audio.rate, output="sos")
    return signal.sosfiltfilt(band, audio.samples)


def clipping(audio: Audio) -> np.ndarray:
    """The loudest twentieth of the samples are cut off."""
    ceiling = np.quantile(np.abs(audio.samples), 0.95)
    return audio.samples.clip(-ceiling, ceiling)


def hum(audio: Audio) -> np.ndarray:
    """50 Hz and seven overtones, 10 dB under the music."""
    time = np.arange(len(audio.samples)) / audio.rate
    mains = sum(np.sin(2 * np.pi * 50 * n * time + n**2) / n for n in range(1, 9))
    return audio.samples + 10 ** (-10 / 20) * audio.samples.std() * mains / np.std(mains)


def mp3(audio: Audio) -> np.ndarray:
    """24 kbit/s. The codec's delay is found by correlation, and taken off."""
    file = io.BytesIO()
    quality = {"bitrate_mode": "CONSTANT", "compression_level": (160 - 24.5) / (160 - 8)}
    soundfile.write(file, audio.samples, audio.rate, format="MP3", **quality)
    file.seek(0)
    decoded, _ = soundfile.read(file)
    lags = signal.correlation_lags(len(decoded), len(audio.samples))
    return decoded[lags[signal.correlate(decoded, audio.samples).argmax()] :]


def in_hall(name: str, audio: Audio) -> np.ndarray:
    response = resample(read_audio(DATA / "rooms" / f"{name}.flac"), audio.rate).samples
    return signal.fftconvolve(audio.samples, response / np.linalg.norm(response))


CONDITIONS: dict[str, Callable[[Audio], np.ndarray]] = {
    **{degrade.__name__: degrade for degrade in (phone_band, clipping, hum, mp3)},
    **{name: partial(in_hall, name) for name in HALLS},
}

if __name__ == "__main__":
    for piece in load_dataset("folder", DATA / "piano" / "maestro"):
        clean = piece.load_audio()
        for name, degrade in CONDITIONS.items():
            samples = degrade(clean)[: len(clean.samples)].astype(np.float32)
            write_audio(OUT / name / f"{piece.id}.flac", Audio(samples, clean.rate))
            shutil.copyfile(piece.notes, OUT / name / f"{piece.id}.mid")
