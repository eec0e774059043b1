from dataclasses import astuple

import numpy as np
import pytest

from amtzoo.errors import InputError
from amtzoo.music.notes import piano_roll, pitch_name, read_notes, write_notes
from amtzoo.music.types import Note


@pytest.fixture
def path(tmp_path):
    return tmp_path / "notes.csv"


@pytest.mark.parametrize("seed", range(10))
def test_round_trip(path, seed):
    rng = np.random.default_rng(seed)
    parts = ["", "lead", '=SUM(1,"2")', "左手; a|b", "# 1"]
    notes = [
        Note(
            onset,
            onset + rng.uniform(0, 2),
            int(rng.integers(128)),
            int(rng.integers(1, 128)),
            parts[rng.integers(len(parts))],
            probability=rng.random() if seed % 2 else None,
            kept=bool(rng.integers(2)),
            score_onset=rng.normal() if rng.integers(2) else None,
        )
        for onset in np.sort(rng.uniform(0, 100, 1 + 3 * seed))
    ]
    write_notes(path, notes)
    for found, note in zip(read_notes(path), notes, strict=True):
        assert astuple(found) == pytest.approx(astuple(note), abs=1e-6)


def test_written_columns(path):
    write_notes(path, [Note(0.5, 1, 60, 80, "=x", onset_sd=0.01)])
    assert path.read_text().splitlines() == [
        "onset,offset,pitch,velocity,part,probability,kept,onset_sd",
        "0.500000,1.000000,60,80,'=x,,1,0.01",
    ]
    write_notes(path, [])
    assert read_notes(path) == ()


@pytest.mark.parametrize(
    ("text", "velocity"),
    [
        ("OnsetTime\tOffsetTime\tMidiPitch\n0.5\t1.25\t69\n", 64),
        ("# onset,offset,note,velocity\n0.5\t1.25\t69.000000\t42.000000\n", 42),
        ("Start;Duration;Pitch;Velocity\n000.500;000.750;69;000.331\n", 42),
        ("TIME,VALUE,DURATION,LEVEL,LABEL\n0.5,440.2,0.75,0.331,\n", 42),
        ("note,onset,offset,pitch\n1,0.5,1.25,69\n", 64),
        ("note,onset,offset,frequency\n1,0.5,1.25,440\n", 64),
        ("time,value,onset,offset,midi\n9,50,0.5,1.25,69\n", 64),
        ("onset (s),duration (ms),pitch,velocity (0-127)\n0.5,750,69,42\n", 42),
        ("Onset (msec),Offset (msec),Pitch (MIDI),Level (dB)\n500,1250,69,-20\n", 64),
        ("onset_beat,duration_beat,onset_sec,duration_sec,pitch\n1,2,0.5,0.75,69\n", 64),
        ("onset ms offset ms pitch\n500 1250 69\n", 64),
        ("attack,length,pitch\n0.5,0.75,69\n", 64),
        ("0,1,2\n0.5,1.25,69\n", 64),
        ("0.5 69 0.75 42\n", 42),
        ("0.5 1.25 440.0\n", 64),
        ("0.5\t1.25\tA4\n", 64),
    ],
)
def test_other_programs_tables(path, text, velocity):
    path.write_text(text)
    assert read_notes(path) == (Note(0.5, 1.25, 69, velocity),)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2 0.5 60\n", "line 1: the note ends before it starts"),
        ("0 1 60\n1 2 62\n2 3 600\n", "line 3: the pitch is out of range"),
        ("start_tick,end_tick,pitch\n0,480,60\n", "the onset is in 'tick'"),
        ("onset,duration (beats),pitch\n0,1,60\n", "the duration is in 'beats'"),
        ("note,onset,offset,key\n1,0,1,60\n2,1,2,62\n", "no column for the pitch"),
        ("0 1 82.4\n", "MIDI number or Hz"),
        ("0 1 60 200\n", "velocity is 200"),
        ("0.5 1\n", "three columns"),
        ("0.5 1.0 3\n", "no column looks like a pitch"),
        ("onset,pitch\n0.5,60\n", "no column for the offset"),
        ("onset,offset,pitch,probability\n0,1,60,85\n", "probability is 85"),
        ("onset,offset,pitch,kept\n0,1,60,maybe\n", "'kept' is 'maybe'"),
    ],
)
def test_refusals(path, text, message):
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        read_notes(path)


def test_roll_includes_the_onset_and_not_the_offset():
    roll = piano_roll([Note(1, 3, 60), Note(0.5, 9, 62), Note(0, 9, 99)], np.arange(4), [60, 62])
    assert roll.T.tolist() == [[False, True, True, False], [False, True, True, True]]


def test_pitch_names():
    assert [pitch_name(pitch) for pitch in (21, 60, 61, 108)] == ["A0", "C4", "C#4", "C8"]
