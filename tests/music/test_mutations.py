"""Every text reader, on any mutation of a valid file, gives valid records or one line of error."""

import json
import math
import re
from itertools import pairwise

import mir_eval
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from amtzoo.datasets import load_dataset
from amtzoo.datasets.guitarset import GuitarSetPiece
from amtzoo.errors import InputError
from amtzoo.music.beats import read_beats
from amtzoo.music.chord_names import harte
from amtzoo.music.chords import read_chords
from amtzoo.music.match import read_match
from amtzoo.music.notes import read_notes
from amtzoo.music.scores import read_score

seeded = settings(
    max_examples=120,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
TOKENS = [
    *"\t ,;|\"'\n\r#%.:-/()[]\\\0",
    *("", "0", "1", "-1", "0,5", "200", "1e308", "-1e308", "1e-320", "9" * 5000, "nan", "inf"),
    *("0:61", "99999:00", "ms", "(ticks)", "onset", "time", "note", "beat", "120 BPM", "db"),
    *("C:", "N", "m7", "B#9", "null", "true", "[]", "é", "²", "٣", "\ufeff", "\u2028"),
]
JAMS = {
    "file_metadata": {"duration": 1.0},
    "annotations": [
        {"namespace": name, "data": [{"time": 0.25, "duration": 0.5, "value": value}]}
        for name, value in [("note_midi", 60), ("chord", "C"), ("beat_position", {"position": 1})]
    ],
}
MATCH = """info(midiClockUnits,480).\ninfo(midiClockRate,500000).
scoreprop(timeSignature,6/8,0:1,0,-1.0000).
snote(n1,[B,b],3,0:1,0,1/8,-1.0000,0.0000,[v1])-note(n0,58,0,400,37,0,0).
snote(n2,[C,#],4,1:1,0,3/4,0.0,6.0,[])-note(n2,[C,#],4,960,1000,1000,37).
"""
MUSICXML = """<score-partwise><part-list><score-part id="P"/></part-list><part id="P">
<measure number="1"><attributes><divisions>1</divisions>
<time><beats>2</beats><beat-type>4</beat-type></time></attributes><sound tempo="60" fine="yes"/>
<note><pitch><step>C</step><alter>1</alter><octave>4</octave></pitch><duration>1</duration></note>
<forward><duration>1</duration></forward></measure><measure number="2">
<note><pitch><step>D</step><octave>4</octave></pitch><duration>2</duration></note>
<sound dacapo="yes"/></measure></part></score-partwise>"""


def check_notes(notes):
    assert all(a.onset <= b.onset for a, b in pairwise(notes))
    for note in notes:
        assert 0 <= note.onset <= note.offset < math.inf
        assert note.pitch in range(128) and note.velocity in range(128)
        assert note.probability is None or 0 <= note.probability <= 1


def check_chords(chords):
    assert all(a.end <= b.start for a, b in pairwise(chords))
    for chord in chords:
        assert 0 <= chord.start < chord.end < math.inf
        mir_eval.chord.encode(chord.label)


def check_beats(beats):
    assert all(a.time < b.time for a, b in pairwise(beats))
    assert all(0 <= beat.time < math.inf and beat.position >= 0 for beat in beats)


def check_take(take):
    check_notes(take.notes)
    check_beats(take.beats)
    for chord in take.chords:
        mir_eval.chord.encode(chord.label)


def check_pieces(pieces):
    assert [piece.id for piece in pieces] == ["a"]


def read_take(path):
    return GuitarSetPiece("take", notes=path, part="lead").reference()


def read_index(path):
    (path.parent / "a.midi").touch()
    return load_dataset("maestro", path.parent)


READERS = {
    "notes": (
        read_notes,
        check_notes,
        "onset,offset,pitch,velocity,part,probability,kept\n0.5,1,60,80,a,0.9,1\n1,2,C4,70,,,0\n",
        "# by ear\n0.147\t72\t3.323\t0.63\n1.567\t41\t0.223\t0.29\n",
        "Take 2\n;Start (ms);Duration (ms);Frequency\n0;500;250,5;440,0\n1;900;100;220\n",
    ),
    "chords": (
        read_chords,
        check_chords,
        "0.0\t1.5\tBb:maj(*3,9)/5\n1.5\t3\tF#m7(b5)/A\n",
        "0:00 C\n0:04 G7sus\n0:08 N\n",
        '"start","duration","chord"\n0,1.5,"A minor"\n1.5,2,"C69"\n',
    ),
    "beats": (
        read_beats,
        check_beats,
        "0.5\t0.5\tb\n1.0\t1.0\tdb,2/4\n1.5\t1.5\tb\n",
        ",time,beat\n0,0.5,1.1\n1,1.0,1.2\n",
        "4 4 384\n49 49 48\n",
        "120 BPM\n0.5, 1.0, 1.5\n",
    ),
    "match": (read_match, check_notes, MATCH),
    "jams": (read_take, check_take, json.dumps(JAMS)),
    "musicxml": (read_score, check_notes, MUSICXML),
    "index": (read_index, check_pieces, 'title,split,midi_filename\n"Op. 1, 2",test,a.midi\n'),
}


@st.composite
def mutated(draw, text):
    """The text with a few of its words, numbers, marks or lines changed, in some encoding."""
    for _ in range(draw(st.integers(1, 3))):
        unit = draw(st.sampled_from([r"[\w.]+|\W", r"[\d.]+|\D+", r".*\n|.+"]))
        pieces = re.findall(unit, text) or [""]
        at, other = (draw(st.integers(0, len(pieces) - 1)) for _ in range(2))
        new = draw(st.sampled_from(TOKENS) | st.just(pieces[other]) | st.text(max_size=2))
        pieces[at] = draw(st.sampled_from([new, new + pieces[at], ""]))
        text = "".join(pieces)
    data = text.encode(draw(st.sampled_from(["utf-8", "utf-8", "utf-16", "cp1252"])), "replace")
    return data[: draw(st.none() | st.none() | st.integers(0, len(data)))]


@pytest.mark.parametrize("kind", READERS)
def test_a_mutated_file_is_read_validly_or_refused_in_one_line(tmp_path, kind):
    read, check, *samples = READERS[kind]
    path, outcomes = tmp_path / "maestro-v3.csv", set()
    for sample in samples:
        path.write_text(sample)
        check(read(path))

    @seeded
    @given(st.sampled_from(samples).flatmap(mutated))
    def holds(data):
        path.write_bytes(data)
        try:
            records = read(path)
        except InputError as error:
            assert str(error).startswith(str(tmp_path)) and "\n" not in str(error)
            outcomes.add("refused")
        else:
            check(records)
            outcomes.add("read")

    holds()
    assert outcomes == {"read", "refused"}


WORDS = "m M maj dim + ø sus sus2 add no alt b # 2 3 5 6 7 9 11 13 ( ) , /E".split()  # noqa: SIM905


@seeded
@given(st.lists(st.sampled_from(WORDS), max_size=4))
def test_any_chord_name_is_refused_or_gets_a_label_that_mir_eval_knows(words):
    if label := harte("C" + "".join(words)):
        mir_eval.chord.encode(label)
        assert harte(label) == label
