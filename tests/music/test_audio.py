import io

import av
import numpy as np
import pytest
import soundfile

from amtzoo.errors import InputError
from amtzoo.music import audio as module
from amtzoo.music.audio import (
    as_audio,
    audio_duration,
    encode_mp3,
    read_audio,
    resample,
    write_audio,
)
from amtzoo.music.types import Audio

RATE = 48000
TIME = np.arange(4 * RATE) / RATE
TONE = (0.5 * np.sin(2 * np.pi * np.where(TIME < 2, 440, 660) * TIME)).astype(np.float32)
VARIABLE_RATE = {"flags": "+qscale", "global_quality": "472"}
FORMATS = [
    *(("WAV", depth) for depth in ("PCM_U8", "PCM_16", "PCM_24", "DOUBLE")),
    *(("RF64", "PCM_16"), ("AIFF", "PCM_16"), ("FLAC", "PCM_16"), ("MP3", "MPEG_LAYER_III")),
    *(("OGG", "VORBIS"), ("OGG", "OPUS"), ("mp4", "aac"), ("webm", "libopus")),
]


def encoded(container, codec, samples=TONE, **options):
    buffer = io.BytesIO()
    if container.isupper():
        soundfile.write(buffer, samples, RATE, codec, format=container)
        return buffer.getvalue()
    with av.open(buffer, "w", format=container, options=options) as output:
        quality = VARIABLE_RATE if container == "mp3" else {}
        stream = output.add_stream(codec, rate=RATE, layout="mono", options=quality)
        frame = av.AudioFrame.from_ndarray(samples[None], format="flt", layout="mono")
        frame.rate, frame.pts = RATE, 0
        output.mux([*stream.encode(frame), *stream.encode(None)])
    return buffer.getvalue()


def hertz(audio):
    return np.abs(np.fft.rfft(audio.samples)).argmax() / audio.duration


@pytest.mark.parametrize(("container", "codec"), FORMATS)
def test_formats_are_known_by_content_and_refused_when_cut(tmp_path, container, codec):
    path, data = tmp_path / "prélude no 1.raw", encoded(container, codec)
    path.write_bytes(data)
    assert read_audio(path).duration == pytest.approx(4, abs=0.05)
    assert audio_duration(path) == pytest.approx(4, abs=0.05)
    passage = read_audio(path, start=2.5, duration=1)
    assert (passage.rate, passage.start, passage.duration) == (RATE, 2.5, 1)
    assert (passage.samples.dtype, hertz(passage)) == (np.float32, 660)
    assert passage.samples.std() == pytest.approx(TONE.std(), rel=0.05)
    with pytest.raises(InputError, match="past the end"):
        read_audio(path, start=5)
    path.write_bytes(data[: len(data) * 4 // 5])
    with pytest.raises(InputError, match="cut off"):
        read_audio(path)


@pytest.mark.parametrize("level", [0, 0.2])
@pytest.mark.parametrize(
    ("container", "codec", "options"),
    [("mp3", "mp3", {"write_xing": "0"}), ("adts", "aac", {}), ("webm", "libopus", {"live": "1"})],
)
def test_streams_that_state_no_length_are_read_whole(tmp_path, container, codec, options, level):
    samples = TONE.copy()  # a first second of silence or noise misleads a guess from the bit rate
    samples[:RATE] = np.random.default_rng(0).normal(0, level, RATE)
    (tmp_path / "a").write_bytes(encoded(container, codec, samples, **options))
    assert read_audio(tmp_path / "a").duration == pytest.approx(4, abs=0.06)
    assert audio_duration(tmp_path / "a") == pytest.approx(4, abs=0.06)


def test_a_streamed_wav_has_no_sizes_and_is_whole(tmp_path):
    data = bytearray(encoded("WAV", "PCM_16"))
    data[4:8] = data[40:44] = b"\xff" * 4
    (tmp_path / "a.wav").write_bytes(data)
    assert read_audio(tmp_path / "a.wav").duration == 4


@pytest.mark.parametrize("content", [b"hello\n" * 500, b"MThd" + bytes(500), b"RIFF"])
def test_other_files_are_not_audio(tmp_path, content):
    (tmp_path / "a.mp3").write_bytes(content)
    with pytest.raises(InputError, match=r"a\.mp3: not audio"):
        read_audio(tmp_path / "a.mp3")


@pytest.mark.parametrize(
    "samples",
    [
        TONE + 0.3,
        np.stack([TONE, TONE]),
        np.stack([TONE, -TONE], axis=1),
        np.stack([2 * TONE, 0 * TONE]),
        *((TONE * 2**15).astype(kind) for kind in (np.int16, np.int32, np.int64)),
        *((TONE * 2**bits).astype(kind) for bits in (23, 31) for kind in (np.int32, np.int64)),
        (TONE * 2**15 + 2**15).astype(np.uint32),
        (TONE * 2**15 + 2**15).astype(np.uint16),
    ],
)
def test_arrays_of_any_layout_give_the_same_sound(samples):
    before = samples.copy()
    np.testing.assert_allclose(as_audio(samples, RATE).samples, TONE, atol=1e-4)
    np.testing.assert_array_equal(samples, before)


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (TONE[:1000], {}, "only 0.021 s"),
        (np.zeros(0), {}, "only 0.000 s"),
        (np.append(TONE, np.nan), {}, "NaN"),
        (TONE, {"start": -1}, "--start is -1"),
        (TONE, {"duration": 0}, "--duration is 0"),
        (TONE, {"rate": 44.1}, "rate of 44.1 Hz"),
        (np.zeros((200, 300)), {}, "200 channels"),
        (["a"], {}, "not real numbers"),
    ],
)
def test_refusals(samples, options, message):
    with pytest.raises(InputError, match=message):
        as_audio(samples, **{"rate": RATE, **options})


@pytest.mark.parametrize(("container", "codec"), [("WAV", "PCM_16"), ("mp4", "aac")])
def test_a_passage_of_an_overlong_file_is_read(tmp_path, monkeypatch, container, codec):
    monkeypatch.setattr(module, "MAX_SECONDS", 3)
    (tmp_path / "a").write_bytes(encoded(container, codec))
    with pytest.raises(InputError, match="--start and --duration"):
        read_audio(tmp_path / "a")
    assert read_audio(tmp_path / "a", duration=2).duration == 2


def test_resampling_keeps_pitch_length_and_start():
    audio = resample(as_audio(TONE, RATE, start=2), 16000)
    assert (audio.rate, audio.start, audio.duration, hertz(audio)) == (16000, 2, 2, 660)


def test_writing_does_not_clip(tmp_path):
    write_audio(tmp_path / "a.flac", Audio(4 * TONE, RATE))
    np.testing.assert_allclose(read_audio(tmp_path / "a.flac").samples, 2 * TONE, atol=1e-3)


@pytest.mark.parametrize("max_bytes", [100_000, 19_000, 15_000, 11_000, 7000])
def test_preview_is_whole_loud_and_small(max_bytes):
    data = encode_mp3(Audio(TONE / 1000, RATE), max_bytes)
    samples, rate = soundfile.read(io.BytesIO(data))
    assert len(data) <= max_bytes
    assert len(samples) / rate == pytest.approx(4, abs=0.25)
    assert samples.std() == pytest.approx(0.9 / 2**0.5, rel=0.15)


def test_preview_is_shortened_as_a_last_resort_and_silence_stays_silent():
    data = encode_mp3(Audio(0 * TONE, RATE), 3000)
    assert len(data) <= 3000
    assert not soundfile.read(io.BytesIO(data))[0].any()
