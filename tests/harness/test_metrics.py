import re
from dataclasses import replace

import mir_eval
import numpy as np
import pytest

from amtzoo.datasets import load_dataset
from amtzoo.errors import InputError
from amtzoo.harness import metrics
from amtzoo.harness.evaluation import evaluate_paths
from amtzoo.harness.metrics import METRICS, common_span, cut, evaluate, match_notes
from amtzoo.music.annotations import read_transcription
from amtzoo.music.chords import chords_from_path
from amtzoo.music.compose import compose
from amtzoo.music.types import Beat, Chord, Note, Transcription

pytestmark = pytest.mark.filterwarnings("error")

BEATS = tuple(Beat(n, n % 2 + 1) for n in range(5))


def spoilt(notes, seed):
    rng = np.random.default_rng(seed)
    return tuple(
        Note(
            note.onset + rng.uniform(-0.07, 0.07),
            note.offset + rng.uniform(0, 0.2),
            note.pitch + int(rng.random() < 0.1),
            note.velocity + int(rng.integers(-5, 6)),
        )
        for note in notes
        if rng.random() < 0.9
    )


def arrays(notes):
    table = np.array([(n.onset, n.offset, n.pitch, n.velocity) for n in notes])
    return table[:, :2], mir_eval.util.midi_to_hz(table[:, 2]), table[:, 3]


def test_identity_scores_100_and_emptiness_0_on_every_metric():
    piece = compose(0)
    parts = ("lead", "bass", "rhythm")
    notes = tuple(
        replace(note, part=parts[n % 3], score_onset=note.onset, onset_sd=0.01)
        for n, note in enumerate(piece.notes)
    )
    piece, empty = replace(piece, notes=notes), Transcription((), (), ())
    timing = {key for key in METRICS if re.search("_ms|within|coverage", key)}
    errors = {"onset_error_ms": 0, "offset_error_ms": 0}
    assert evaluate(piece, piece) == dict.fromkeys(METRICS, 100) | errors
    assert evaluate(empty, piece) == dict.fromkeys(METRICS.keys() - timing, 0)
    assert set(evaluate(piece, empty).values()) == set(evaluate(empty, empty).values()) == {0}


def test_keys_follow_the_material():
    piece = compose(0)
    assert set(evaluate(Transcription(chords=piece.chords), piece)) == {
        "chords",
        "chords_best_rotation",
    }
    assert set(evaluate(Transcription(beats=(Beat(1),)), piece)) == {"beat_f"}
    assert "tatum_f" not in evaluate(piece, Transcription(piece.notes))


@pytest.mark.parametrize("seed", range(3))
def test_note_scores_equal_mir_eval(seed):
    true = compose(seed, 6).notes
    found = spoilt(true, seed)
    scores = evaluate(Transcription(found), Transcription(true, span=(0, 7)))
    times = np.arange(700) / 100

    def frames(notes):
        intervals, hertz, _ = arrays(notes)
        return [np.unique(hertz[(intervals[:, 0] <= t) & (t < intervals[:, 1])]) for t in times]

    precision, recall, *_ = mir_eval.multipitch.metrics(times, frames(true), times, frames(found))
    plain = mir_eval.transcription.evaluate(*arrays(true)[:2], *arrays(found)[:2])
    loud = mir_eval.transcription_velocity.evaluate(*arrays(true), *arrays(found))
    expected = {
        "frame_precision": precision,
        "frame_recall": recall,
        "frame_f": mir_eval.util.f_measure(precision, recall),
        "onset_precision": plain["Precision_no_offset"],
        "onset_recall": plain["Recall_no_offset"],
        "onset_f": plain["F-measure_no_offset"],
        "onset_offset_f": plain["F-measure"],
        "onset_velocity_f": loud["F-measure_no_offset"],
    }
    del scores["velocity_correlation"]  # mir_eval has none
    assert scores == pytest.approx({key: 100 * value for key, value in expected.items()})


def test_matching_is_one_to_one_with_the_estimate_first():
    found = [Note(0, 1, 61), Note(1.04, 2, 60), Note(1.04, 2, 60), Note(3.06, 4, 60)]
    assert match_notes(found, [Note(1, 2, 60), Note(3, 4, 60)]) in ([(1, 0)], [(2, 0)])


def test_only_kept_notes_inside_the_span_count():
    true = Transcription((Note(0, 2, 60), Note(1.5, 2, 62), Note(5, 6, 64)), span=(0, 9))
    found = Transcription((Note(1.5, 2, 62), Note(1, 2, 70, kept=False)), span=(0, 4))
    assert evaluate(found, true)["onset_recall"] == 50
    skipped = evaluate(found, true, skip=1)
    assert (skipped["onset_f"], skipped["frame_recall"]) == (100, pytest.approx(100 / 3))
    with pytest.raises(InputError, match="cannot skip"):
        evaluate(found, true, skip=4)


def test_notes_after_the_references_last_are_false_up_to_the_clips_end():
    true = Transcription((Note(0, 1, 60),))
    found = Transcription((Note(0, 1, 60), Note(2, 3, 62), Note(5, 7, 64)))
    scores = evaluate(found, true)
    assert (scores["onset_precision"], scores["frame_precision"]) == pytest.approx((100 / 3, 25))
    assert evaluate(found, replace(true, span=(0, 4)))["onset_precision"] == 50
    beats = Transcription(beats=BEATS[:2])
    assert evaluate(Transcription(beats=BEATS), beats)["beat_f"] == pytest.approx(400 / 7)


def test_a_piece_too_long_for_mir_evals_tables_gets_the_same_velocity_score(monkeypatch):
    true = Transcription(compose(0, 20).notes)
    found = Transcription(spoilt(true.notes, 0))
    scores = evaluate(found, true)
    assert 0 < scores["onset_velocity_f"] < scores["onset_f"]
    monkeypatch.setattr(metrics, "_LARGEST_TABLE", 0)
    assert evaluate(found, true) == scores


def test_spans_and_cutting():
    piece = Transcription((Note(0, 2, 60), Note(3, 4, 62)), (Chord(0, 4, "C"),), BEATS)
    assert common_span(piece, piece) == (0, 4)
    assert common_span(Transcription(span=(1, 9)), Transcription(span=(0, 5))) == (1, 5)
    assert cut(piece, 1, 2.5) == Transcription(
        (Note(1, 2, 60),), (Chord(1, 2.5, "C"),), BEATS[1:3], (1, 2.5)
    )
    with pytest.raises(InputError, match="share no time"):
        common_span(Transcription(span=(6, 9)), Transcription(span=(0, 5)))


def test_tatums_go_by_majority_and_onsets_by_the_nearest_edge():
    true = Transcription((Note(1, 2, 60), Note(2, 3, 62)), beats=BEATS, span=(0, 4))
    scores = evaluate(Transcription((Note(0.9, 1.6, 60), Note(2.15, 3.2, 62))), true)
    assert scores["tatum_precision"] == pytest.approx(100 * 5 / 6)
    assert scores["tatum_recall"] == pytest.approx(100 * 5 / 8)
    assert scores["tatum_onset_f"] == 50


def test_parts_are_read_at_tatum_centres_between_beats():
    true = Transcription((Note(0, 1, 60, part="lead"), Note(0, 6, 40, part="bass")), beats=BEATS)
    found = Transcription((Note(0.1, 0.4, 60, part="lead"), Note(0, 4, 40, part="bass")))
    scores = evaluate(found, true)
    assert (scores["lead_f"], scores["bass_f"]) == (pytest.approx(200 / 3), 100)
    assert "rhythm_f" not in scores
    assert "lead_f" not in evaluate(Transcription((Note(0, 1, 60),)), true)


@pytest.mark.parametrize("seed", range(3))
def test_chords_equal_mir_eval(seed):
    rng = np.random.default_rng(seed)
    labels = ["C", "C:7", "A:min", "A:min7/b7", "B:dim", "N", "X"]
    edges = np.cumsum(rng.uniform(0.2, 1, (2, 31)), axis=1)
    sides = [(np.c_[side[:-1], side[1:]], rng.choice(labels, 30).tolist()) for side in edges]
    true, found = (Transcription(chords=tuple(map(Chord, *i.T, names))) for i, names in sides)
    expected = mir_eval.chord.evaluate(*sides[0], *sides[1])["majmin"]
    assert evaluate(found, true)["chords"] == pytest.approx(100 * expected)


@pytest.mark.parametrize(
    ("path", "plain", "best"),
    [([2, 9, 14, 16, -1], 20, 100), ([13, 20, 0, 2, -1], 20, 100), ([0, 0, 21, 21, 0], 40, 40)],
)
def test_best_rotation_turns_major_and_minor_separately(path, plain, best):
    found, true = (
        Transcription(chords=chords_from_path(p, range(6))) for p in (path, [0, 7, 21, 23, -1])
    )
    assert evaluate(found, true) == {"chords": plain, "chords_best_rotation": best}


def test_gaps_and_whole_seconds_in_chords():
    true = Transcription(chords=(Chord(0, 2, "C"), Chord(3, 5, "G")))
    found = Transcription(chords=(Chord(0, 1, "C"), Chord(2, 6, "G")))
    assert evaluate(found, true)["chords"] == 75


@pytest.mark.parametrize("labels", [("C:sus4", "B:dim"), ("X", "C:5"), ("N", "C:aug")])
def test_a_reference_without_triads_gives_no_chord_score(labels, tmp_path, caplog):
    path = tmp_path / "a.lab"
    path.write_text("0 2 {}\n2 4 {}\n".format(*labels))
    assert evaluate_paths(path, path) == {"a": {}}
    assert "no major or minor triad" in caplog.text


def test_beats_count_from_the_start_for_30_seconds():
    true = Transcription(beats=(*BEATS, Beat(40, 1)))
    found = Transcription(beats=tuple(Beat(b.time + 0.06, 3 - b.position) for b in BEATS))
    assert evaluate(found, true) == {"beat_f": 100, "downbeat_f": 0}


@pytest.mark.parametrize(
    ("system", "clips", "expected"),
    [
        ("basic_pitch", "maps_enstdkcl", (70.5, 71.1)),
        ("basic_pitch", "maps_enstdkam", (72.9, 63.6)),
        ("basic_pitch", "maestro", (61.8, 67.5)),
        ("transkun", "maps_enstdkcl", (83.3, 91.6)),
        ("transkun", "maps_enstdkam", (86.0, 83.5)),
        ("transkun", "maestro", (95.3, 99.0)),
    ],
)
def test_other_systems_get_their_known_scores(shared_data, system, clips, expected):
    scores = [
        evaluate(read_transcription(shared_data / "peers" / system / f"{p.id}.mid"), p.reference())
        for p in load_dataset("folder", shared_data / "piano" / clips)
    ]
    means = np.mean([(s["frame_f"], s["onset_f"]) for s in scores], axis=0)
    assert tuple(means) == pytest.approx(expected, abs=0.06)
