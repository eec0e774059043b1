"""One contract for every loader, on tiny copies of the published layouts."""

import json
import pickle
import shutil

import pytest

from amtzoo.datasets import LOADERS, load_dataset
from amtzoo.errors import InputError
from amtzoo.music.audio import write_audio
from amtzoo.music.midi import write_midi
from amtzoo.music.synth import synthesise
from amtzoo.music.types import Beat, Chord, Note

NOTES = (Note(0.25, 0.75, 60),)
JAMS = json.dumps(
    {
        "file_metadata": {"duration": 1.0},
        "annotations": [
            {"namespace": namespace, "data": [{"time": 0.25, "duration": 0.5, "value": value}]}
            for namespace, value in [
                ("note_midi", 59.9),
                ("chord", "C:maj"),
                ("chord", "C:maj7"),
                ("beat_position", {"position": 1}),
            ]
        ],
    }
)
# Two pieces each, of which the first has a recording. None is a MIDI or audio file of NOTES.
LAYOUTS = {
    "folder": {
        **dict.fromkeys(["a.1.flac", "a.1.mid", "a.1.score.mid", "b.mid"]),
        **{"a.1.chords.lab": "0 1 C", "index.csv": "id", "._a.1.mid": "macOS leaves these"},
    },
    "maps": {
        "MAPS_ENSTDkCl_2/ENSTDkCl/MUS/MAPS_MUS-a_ENSTDkCl.mid": None,
        "MAPS_ENSTDkCl_2/ENSTDkCl/MUS/MAPS_MUS-a_ENSTDkCl.wav": None,
        "MAPS_ENSTDkCl_2/ENSTDkCl/MUS/MAPS_MUS-a_ENSTDkCl.txt": "0 1 30",
        "ENSTDkAm/MUS/MAPS_MUS-b_ENSTDkAm.txt": "OnsetTime\tOffsetTime\tMidiPitch\n0.25\t0.75\t60",
        "ENSTDkAm/ISOL/NO/MAPS_ISOL_NO_F_S0_M60_ENSTDkAm.mid": None,
    },
    "maestro": {
        **dict.fromkeys(["2004/a.midi", "2004/a.wav", "2006/b.midi"]),
        "maestro-v3.0.0.csv": "split,midi_filename\n"
        "train,2006/b.midi\ntest,2004/a.midi\ntest,c.midi",
    },
    "smd": dict.fromkeys(
        [
            *("midi/a-SMD.mid", "wav_22050_mono/a-SMD.wav"),
            *("midi/b-SMD.mid", "midi_wav_22050_mono/b-SMD.wav"),
        ]
    ),
    "asap": {
        **dict.fromkeys(["Bach/1/X.mid", "Bach/1/X.wav", "Bach/1/score.mid", "Liszt/2/X.mid"]),
        "Bach/1/X_annotations.txt": "0.25\t0.25\tdb",
        "metadata.csv": "composer,midi_performance,performance_annotations,midi_score\n"
        "Bach,Bach/1/X.mid,Bach/1/X_annotations.txt,Bach/1/score.mid\nLiszt,Liszt/2/X.mid,,",
    },
    "guitarset": {
        **dict.fromkeys(["annotation/00_a_solo.jams", "annotation/01_b_comp.jams"], JAMS),
        "audio_mono-mic/00_a_solo_mic.wav": None,
    },
}


def make(root, loader):
    for name, text in LAYOUTS[loader].items():
        path = root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if text is not None:
            path.write_text(text)
        elif ".mid" in path.suffix:
            write_midi(path, NOTES)
        else:
            write_audio(path, synthesise(NOTES, duration=1))
    return root


def check_contract(pieces):
    ids = [piece.id for piece in pieces]
    assert ids == sorted(set(ids))
    assert len({piece.fingerprint() for piece in pieces}) == len(pieces)
    for piece in pieces:
        assert "/" not in piece.id
        assert pickle.loads(pickle.dumps(piece)) == piece
        reference = piece.reference()
        onsets = [note.onset for note in reference.notes]
        assert onsets and onsets == sorted(onsets)
        if piece.has_audio:
            assert reference.span == pytest.approx((0, piece.load_audio().duration))
            assert piece.load_audio(0.25, 0.5).duration == 0.5
        else:
            with pytest.raises(InputError, match="no recording"):
                piece.load_audio()


@pytest.mark.parametrize("loader", LOADERS)
def test_contract(tmp_path, loader):
    if LOADERS[loader].layout is None:
        pieces = load_dataset(loader, pieces=2, duration=2)
    else:
        pieces = load_dataset(loader, make(tmp_path, loader))
        assert [piece.audio is not None for piece in pieces] == [True, False]
        for piece in pieces:
            (note,) = piece.reference().notes
            assert (note.onset, note.offset, note.pitch) == pytest.approx((0.25, 0.75, 60))
    check_contract(pieces)


@pytest.mark.parametrize(
    ("loader", "folder", "count"),
    [
        ("folder", "piano/full_length", 3),
        ("maps", "layouts/maps", 2),
        ("maestro", "layouts/maestro_v3", 2),
        ("smd", "layouts/smd", 2),
        ("asap", "layouts/asap", 1),
        ("guitarset", "layouts/guitarset", 2),
    ],
)
def test_contract_on_published_files(shared_data, loader, folder, count):
    pieces = load_dataset(loader, shared_data / folder)
    assert len(pieces) == count
    check_contract(pieces)


@pytest.mark.parametrize("loader", LAYOUTS)
def test_a_wrong_root_says_what_was_expected(tmp_path, loader):
    for root in (None, tmp_path, tmp_path / "missing"):
        with pytest.raises(InputError) as error:
            load_dataset(loader, root)
        assert LOADERS[loader].layout in str(error.value)
        assert ("published at" in str(error.value)) == (loader != "folder")


@pytest.mark.parametrize(
    ("loader", "options", "piece_id"),
    [
        ("maps", {"instrument": "ENSTDkAm"}, "MAPS_MUS-b_ENSTDkAm"),
        ("maps", {"category": "ISOL"}, "MAPS_ISOL_NO_F_S0_M60_ENSTDkAm"),
        ("maestro", {"split": "test"}, "a"),
        ("asap", {"composer": "Liszt"}, "Liszt_2_X"),
        ("guitarset", {"take": "comp"}, "01_b_comp"),
    ],
)
def test_options_choose_pieces(tmp_path, loader, options, piece_id):
    assert [p.id for p in load_dataset(loader, make(tmp_path, loader), **options)] == [piece_id]


@pytest.mark.parametrize(
    ("loader", "options", "message"),
    [
        ("mapz", {}, "did you mean 'maps'"),
        ("maps", {"instrumnt": "ENSTDkCl"}, "did you mean 'instrument'"),
        ("maps", {"instrument": "ENSTDkC1"}, "did you mean 'ENSTDkCl'"),
        ("smd", {"split": "test"}, "it takes none"),
        ("folder", {"skip": "1"}, "give a number"),
        ("synthetic", {}, "leave out the root"),
    ],
)
def test_mistakes_are_named(tmp_path, loader, options, message):
    with pytest.raises(InputError, match=message):
        load_dataset(loader, tmp_path, **options)


def test_guitarset_gives_parts_lead_sheet_chords_and_beats(tmp_path):
    solo, comp = load_dataset("guitarset", make(tmp_path, "guitarset"))
    assert [piece.reference().notes[0].part for piece in (solo, comp)] == ["lead", "rhythm"]
    assert solo.reference().chords == (Chord(0.25, 0.75, "C:maj"),)
    assert solo.reference().beats == (Beat(0.25, 1),)
    comp.notes.write_text(JAMS[:50])
    with pytest.raises(InputError, match="not a whole GuitarSet annotation"):
        comp.reference()


@pytest.mark.parametrize("separator", [";", "\t", ", "])
def test_an_index_that_a_spreadsheet_saved_lists_the_same_pieces(tmp_path, separator):
    pieces = load_dataset("maestro", make(tmp_path, "maestro"), split="test")
    rows = LAYOUTS["maestro"]["maestro-v3.0.0.csv"].partition("\n")[2]
    text = f"My copy\n\nSplit,MIDI filename\n{rows}\n,\n".replace(",", separator)
    (tmp_path / "maestro-v3.0.0.csv").write_text(text, "utf-8-sig")
    assert load_dataset("maestro", tmp_path, split="test") == pieces


@pytest.mark.parametrize(("robust", "place"), [("1.0", 2), ("", 2), ("0.0", None), ("False", None)])
def test_an_alignment_that_is_not_robust_gives_no_written_time(tmp_path, robust, place):
    header, row, _ = LAYOUTS["asap"]["metadata.csv"].split("\n")
    make(tmp_path, "asap")
    (tmp_path / "metadata.csv").write_text(f"{header},robust_note_alignment\n{row},{robust}\n")
    (tmp_path / "Bach/1/X.match").write_text(
        "info(midiClockUnits,480).\ninfo(midiClockRate,500000).\ninfo(timeSignature,4/4).\n"
        "snote(n1,[C,n],4,1:3,0,1/4,2.0,3.0,[v1])-note(n0,60,240,720,64,0,0).\n"
    )
    (piece,) = load_dataset("asap", tmp_path)
    assert piece.reference().notes[0].score_onset == place


@pytest.mark.parametrize("change", [("0.25", "NaN"), ("note_midi", "other"), ("59.9", "440")])
def test_guitarset_refuses_impossible_or_missing_notes(tmp_path, change):
    piece = load_dataset("guitarset", make(tmp_path, "guitarset"))[0]
    piece.notes.write_text(JAMS.replace(*change, 1))
    with pytest.raises(InputError, match="download it again"):
        piece.reference()


def test_fingerprints_follow_content_and_not_place(tmp_path):
    first = load_dataset("folder", make(tmp_path / "one", "folder"), skip=1)[0]
    moved = load_dataset("folder", shutil.copytree(tmp_path / "one", tmp_path / "two"), skip=1)[0]
    assert (first.skip, first.fingerprint()) == (1, moved.fingerprint())
    moved.chords.write_text("0 1 G")
    assert first.fingerprint() != moved.fingerprint()


def test_more_synthetic_pieces_leave_the_first_ones_alone():
    assert load_dataset("synthetic", pieces=2) == load_dataset("synthetic", pieces=5)[:2]
