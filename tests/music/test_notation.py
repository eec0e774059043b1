from collections import Counter
from dataclasses import replace
from xml.etree import ElementTree

import mido
import numpy as np
import pytest

from amtzoo.errors import InputError
from amtzoo.music.notation import musicxml, write_score_midi
from amtzoo.music.notation.export import DOUBTFUL_COLOUR
from amtzoo.music.scores import read_score
from amtzoo.music.types import Chord, Note, Score

METERS = [(4, 4), (3, 4), (2, 2), (6, 8), (9, 8), (12, 8), (3, 8), (5, 4), (7, 8), (6, 4), (3, 16)]
BAND = ("lead", "rhythm", "bass")


def note(start, length, pitch, **more):
    return Note(0, 0, pitch, score_onset=start, score_duration=length, **more)


def line(pitches, length=1.0, start=0.0, **more):
    return [note(start + n * length, length, pitch, **more) for n, pitch in enumerate(pitches)]


def document(notes, title="", **more):
    return ElementTree.fromstring(musicxml(Score(tuple(notes), **more), title))


def texts(root, path):
    return [element.text for element in root.iterfind(path)]


def names(root, staff=None):
    signs = {"0": "", "1": "#", "-1": "b"}
    return [
        n.findtext("pitch/step") + signs[n.findtext("pitch/alter", "0")]
        for n in root.iterfind(".//note[pitch]")
        if staff in (None, n.findtext("staff"))
    ]


def symbols(root):
    """The upper staff's values: `r` for a rest, `.` for a dot and `~` for a tie onwards."""
    return " ".join(
        "r" * len(n.findall("rest"))
        + n.findtext("type", "")
        + "." * len(n.findall("dot"))
        + "~" * len(n.findall("tie[@type='start']"))
        for n in root.iterfind(".//note[staff='1']")
    )


def read_back(score, tmp_path):
    path = tmp_path / "score.musicxml"
    path.write_text(musicxml(score), encoding="utf-8")
    return read_score(path)


def places(notes):
    return sorted((round(n.score_onset, 3), n.pitch, round(n.score_duration, 3)) for n in notes)


def test_clean_music_survives_both_formats(tmp_path):
    melody = [note(3, 1, 72), note(4, 1.5, 74), note(5.5, 0.5, 76), *line([77, 76, 74], 1 / 3, 6)]
    melody += [note(7, 2, 79), *line([77, 76, 74, 71], 0.25, 9), note(10, 1, 72)]
    score = Score((*melody, note(4, 4, 36), *line([43, 47, 48], 1, 5), note(8, 2, 48)), tempo=90)
    write_score_midi(tmp_path / "score.mid", score)
    for notes in (read_back(score, tmp_path), read_score(tmp_path / "score.mid")):
        assert places(notes) == places(score.notes)
        assert notes[-1].onset == pytest.approx(10 * 60 / 90, abs=1e-4)


@pytest.mark.parametrize(
    ("meter", "spans", "expected"),
    [
        ((4, 4), [(0, 1.5), (1.5, 1), (2.5, 1.5)], "quarter. eighth~ eighth quarter."),
        ((4, 4), [(0, 1), (1, 2), (3, 3)], "quarter half quarter~ half rhalf"),
        ((3, 4), [(0, 1), (1, 2)], "quarter half"),
        ((6, 8), [(0, 1), (1, 2)], "quarter eighth~ quarter."),
        ((2, 4), [(0, 0.75), (0.75, 0.25), (1, 0.5)], "eighth. 16th eighth reighth"),
        ((2, 4), [(0, 2 / 3), (2 / 3, 1 / 3), (1, 1)], "quarter eighth quarter"),
        ((2, 4), [(0, 0.3), (0.5, 0.7), (1, 0.9)], "eighth eighth quarter"),  # rough lengths
    ],
)
def test_values_show_the_meter(meter, spans, expected):
    assert symbols(document([note(*span, 76) for span in spans], meter=meter)) == expected


def test_beams_and_triplets_follow_the_beats():
    root = document([*line([72, 74, 76], 1 / 3), *line([77, 76], 0.5, 1)], meter=(2, 4))
    assert texts(root, ".//beam") == ["begin", "continue", "end", "begin", "end"]
    assert [tuplet.get("type") for tuplet in root.iter("tuplet")] == ["start", "stop"]
    assert texts(root, ".//actual-notes") == ["3"] * 3


def test_an_upbeat_is_a_short_bar_and_the_tempo_counts_beats():
    root = document([note(2.5, 0.5, 72), note(3, 3, 77)], meter=(6, 8), tempo=90)
    assert symbols(root) == "eighth half."
    assert root.find(".//measure").attrib == {"implicit": "yes", "number": "0"}
    assert texts(root, ".//per-minute") == ["60"]
    assert root.find(".//beat-unit-dot") is not None


@pytest.mark.parametrize("octave", [-12, 12])
def test_hands_part_wherever_the_music_lies(octave):
    alberti = line([p + octave for p in (48, 55, 52, 55) * 4], 0.5)
    melody = line([p + octave for p in (69, 71, 69, 65)], 2)
    root = document(alberti + melody)
    assert names(root, "1") == list("ABAF")
    assert names(root, "2") == list("CGEG" * 4)


@pytest.mark.parametrize(
    ("pitches", "sharps", "expected"),
    [
        ((63, 65, 67, 68, 70, 72, 74, 75, 70, 67, 63), -3, "Eb F G Ab Bb C D Eb Bb G Eb"),
        ((69, 71, 72, 74, 76, 77, 68, 69, 72, 76, 69), 0, "A B C D E F G# A C E A"),
        ((64, 66, 68, 69, 71, 70, 71, 73, 75, 76, 68, 64), 4, "E F# G# A B A# B C# D# E G# E"),
    ],
)
def test_key_is_found_and_spelling_fits_it(pitches, sharps, expected):
    root = document(line(pitches, part="lead"), parts=("lead",))
    assert texts(root, ".//fifths") == [str(sharps)]
    assert names(root) == expected.split()


def test_accidentals_last_for_the_bar():
    root = document(line([73, 73, 74, 72, 73, 74, 73, 74]), sharps=0)
    assert texts(root, ".//accidental") == ["sharp", "natural", "sharp"]


def test_only_doubtful_notes_are_coloured_and_only_kept_ones_written():
    chord = [note(0, 4, 72, probability=0.7), note(0, 4, 76, probability=0.69), note(0, 4, 79)]
    root = document([*chord, note(0, 4, 81, kept=False)])
    colours = {n.findtext("pitch/step"): n.get("color") for n in root.iterfind(".//note[pitch]")}
    assert colours == {"C": None, "E": DOUBTFUL_COLOUR, "G": None}


def test_a_band_has_staves_strums_and_chord_symbols(tmp_path):
    strums = [
        note(beat, 4 - beat, pitch, part="rhythm") for beat in range(4) for pitch in (52, 56, 59)
    ]
    notes = (note(0, 4, 64, part="lead"), *strums, note(0, 4, 28, part="bass"))
    labels = ("E:maj", "E:maj", "Ab:min", "B:7/3", "X", "F#:hdim7", "N", "D")
    chords = tuple(Chord(n / 2, (n + 1) / 2, label) for n, label in enumerate(labels))
    root = document(notes, parts=BAND, chords=chords, sharps=4)
    assert texts(root, ".//part-name") == ["Lead", "Rhythm", "Bass"]
    assert texts(root, ".//clef/sign") == ["G", "G", "F"]
    assert texts(root, ".//clef-octave-change") == ["-1"] * 3
    assert texts(root.findall("part")[1], ".//type") == ["quarter"] * 12
    kinds = ["major", "minor", "dominant", "half-diminished", "none", "major"]
    assert texts(root, ".//kind") == kinds
    assert texts(root, ".//root-step")[:4] == list("EGBF")
    assert texts(root, ".//bass/*") == ["D", "1"]
    score = Score(notes, (6, 8), parts=BAND, chords=chords)
    assert {n.pitch for n in read_back(score, tmp_path)} == {28, 52, 56, 59, 64}
    write_score_midi(tmp_path / "band.mid", score)
    midi = mido.MidiFile(tmp_path / "band.mid")
    assert tuple(track.name for track in midi.tracks[1:]) == BAND
    assert [(m.numerator, m.denominator) for m in midi if m.type == "time_signature"] == [(6, 8)]


def odd_score(seed, on_grid):
    rng = np.random.default_rng(seed)
    meter, count = METERS[seed % len(METERS)], int(rng.integers(1, 60))
    grids = rng.choice([1, 2, 4] if meter[1] > 4 else [1, 2, 3, 4, 6, 8], size=12)
    beats = rng.integers(rng.integers(4), 12, size=count)
    starts = beats + rng.integers(0, grids[beats]) / grids[beats]
    starts = starts if on_grid else rng.choice([*starts, *rng.uniform(-1, 12, count)], count)
    lengths = rng.choice([0, 1 / 6, 0.25, 1 / 3, 0.5, 0.7, 1, 1.5, 2, 7], count)
    pitches = rng.integers(21, 109, count) if on_grid else rng.integers(0, 128, count)
    parts = rng.choice([*BAND, "other"], count)
    notes = [
        note(*n[:3], part=str(n[3])) for n in zip(starts, lengths, pitches, parts, strict=True)
    ]
    chords = tuple(Chord(start, start + 1.1, "Db:min7") for start in starts[:3])
    return Score(tuple(notes), meter, parts=BAND if seed % 3 == 0 else (), chords=chords)


@pytest.mark.parametrize("seed", range(22))
def test_odd_input_gives_full_bars_and_two_voices_at_most(seed, tmp_path):
    score = odd_score(seed, on_grid=False)
    write_score_midi(tmp_path / "odd.mid", score)
    root = ElementTree.fromstring(musicxml(score))
    full = int(root.findtext(".//divisions")) * 4 * score.meter[0] / score.meter[1]
    for bar in root.iter("measure"):
        filled = Counter()
        for element in bar.iterfind("note"):
            if element.find("chord") is None:
                voice = element.findtext("staff"), element.findtext("voice")
                filled[voice] += int(element.findtext("duration"))
        assert len(set(filled.values())) == 1
        assert bar.get("implicit") == "yes" or set(filled.values()) == {full}
        assert max(Counter(staff for staff, _ in filled).values()) <= 2
    for tag in ("tie", "tuplet"):
        ends = Counter(element.get("type") for element in root.iter(tag))
        assert ends["start"] == ends["stop"]


@pytest.mark.parametrize("seed", range(22))
def test_every_quantised_onset_is_written_where_it_was(seed, tmp_path):
    score = odd_score(seed, on_grid=True)
    found, given = ({p[:2] for p in places(n)} for n in (read_back(score, tmp_path), score.notes))
    assert found == given


@pytest.mark.parametrize("parts", [(), BAND])
def test_an_empty_score_is_a_bar_of_rest(parts, tmp_path):
    root = document([Note(0, 1, 60)], parts=parts)  # a note with no written time has no place
    assert len(root.findall(".//rest")) == len(root.findall(".//note")) == (len(parts) or 2)
    write_score_midi(tmp_path / "empty.mid", Score((), parts=parts))
    assert [m for m in mido.MidiFile(tmp_path / "empty.mid") if m.type == "note_on"] == []


@pytest.mark.parametrize(("sharps", "key"), [(-6, "Gb"), (6, "F#"), (-7, "Cb"), (0, "C")])
def test_score_midi_states_key_meter_tempo_and_parts(sharps, key, tmp_path):
    notes = (note(1, 2, 60, part="左手"), note(2, 0.5, 60, part="左手"))
    write_score_midi(tmp_path / "a.mid", Score(notes, (6, 8), 75, sharps))
    stated = {m.type: m for m in mido.MidiFile(tmp_path / "a.mid").tracks[0]}
    meter = stated["time_signature"].numerator, stated["time_signature"].denominator
    assert (stated["key_signature"].key, meter) == (key, (6, 8))
    found = read_score(tmp_path / "a.mid")
    assert [(n.score_onset, n.score_duration, n.part) for n in found] == [
        (1, 1, "左手"),
        (2, 0.5, "左手"),
    ]
    assert [n.onset for n in found] == pytest.approx([0.8, 1.6], abs=1e-5)


def test_titles_stay_text_and_nothing_is_made_up():
    score = Score(tuple(line([60, 62])))
    assert texts(document(score.notes, "<b>é & x</b>\0"), ".//movement-title") == ["<b>é & x</b>"]
    root = document(score.notes)
    assert not root.findall(".//movement-title") + root.findall(".//creator")
    assert musicxml(score) == musicxml(score)


@pytest.mark.parametrize(
    "wrong", [{"meter": (4, 3)}, {"tempo": 0}, {"sharps": 9}, {"notes": (note(1e9, 1, 60),)}]
)
def test_impossible_scores_are_refused(wrong):
    with pytest.raises(InputError):
        musicxml(replace(Score(()), **wrong))
