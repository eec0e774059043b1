import struct

import mido
import numpy as np
import pretty_midi
import pytest

from amtzoo.errors import InputError
from amtzoo.music.midi import is_midi, read_midi, read_pedal, write_midi
from amtzoo.music.types import Note


@pytest.fixture
def path(tmp_path):
    return tmp_path / "piece.mid"


def on(pitch, channel=0):
    return mido.Message("note_on", note=pitch, channel=channel)


def off(pitch, channel=0):
    return mido.Message("note_off", note=pitch, channel=channel)


def pedal(value, channel=0):
    return mido.Message("control_change", control=64, value=value, channel=channel)


def control(number, value=0, channel=0):
    return mido.Message("control_change", control=number, value=value, channel=channel)


def save(path, *tracks, file_type=1, resolution=480):
    """Tracks are lists of (seconds at the default tempo, message)."""
    midi = mido.MidiFile(type=file_type, ticks_per_beat=resolution)
    for events in tracks:
        ticks = np.diff([0, *(round(2 * resolution * time) for time, _ in events)]).tolist()
        midi.add_track().extend(m.copy(time=t) for t, (_, m) in zip(ticks, events, strict=True))
    midi.save(path)


def spans(path, **options):
    return [(round(n.onset, 6), round(n.offset, 6), n.pitch) for n in read_midi(path, **options)]


def raw(track, division=480, before=b""):
    header = b"MThd" + struct.pack(">IHHH", 6, 0, 1, division)
    return header + before + b"MTrk" + struct.pack(">I", len(track)) + track


def test_one_pedal_holds_both_hands_until_the_next_strike(path):
    right = [(0, on(72)), (1, off(72)), (2, on(72)), (2.5, off(72)), (5, on(74)), (6, off(74))]
    left = [(0, on(48, 1)), (0.5, pedal(64, 1)), (1, off(48, 1)), (4, pedal(63, 1))]
    save(path, right, left)
    assert spans(path) == [(0, 4, 48), (0, 2, 72), (2, 4, 72), (5, 6, 74)]
    assert spans(path, pedal=False) == [(0, 1, 48), (0, 1, 72), (2, 2.5, 72), (5, 6, 74)]


def test_a_pedal_does_not_hold_other_instruments(path):
    bass = mido.Message("program_change", program=33, channel=1)
    piano = [(0, pedal(127)), (0, on(60)), (1, off(60)), (3, pedal(0))]
    save(path, piano, [(0, bass), (0, on(40, 1)), (1, off(40, 1))])
    assert spans(path) == [(0, 1, 40), (0, 3, 60)]


def test_the_pianos_pedal_is_one_list_of_spans(path):
    guitar = [(0, mido.Message("program_change", program=25, channel=2)), (7, pedal(127, 2))]
    right = [(1, pedal(127)), (3, pedal(0)), (5, pedal(90)), (6, pedal(0)), (9, off(60))]
    save(path, right, [(2, pedal(127, 1)), (4, pedal(0, 1))], guitar)
    assert read_pedal(path) == [(1, 4), (5, 6)]


@pytest.mark.parametrize("number", [120, 123, 124, 125, 126, 127])
@pytest.mark.parametrize("own_track", [False, True])
def test_all_notes_off_releases_the_keys_of_its_channel(path, number, own_track):
    stop, first = [(0.5, control(number))], [(0, on(60)), (0, on(40, 1))]
    later = [(0.5, on(62)), (1, off(62)), (2, on(60)), (3, off(60)), (10, off(40, 1))]
    save(path, *([first + later, stop] if own_track else [first + stop + later]))
    assert spans(path) == [(0, 10, 40), (0, 0.5, 60), (0.5, 1, 62), (2, 3, 60)]


@pytest.mark.parametrize(("number", "ends"), [(123, [4, 4, 4]), (120, [1, 1, 4]), (121, [1, 2, 3])])
@pytest.mark.parametrize("own_track", [False, True])
def test_only_all_sound_off_and_a_reset_overrule_the_pedal(path, number, ends, own_track):
    first = [(0, pedal(127)), (0, on(60)), (0, on(62)), (0.5, off(60))]
    stop, later = [(1, control(number))], [(2, off(62)), (2, on(64)), (3, off(64)), (4, pedal(0))]
    save(path, *([first + later, stop] if own_track else [first + stop + later]))
    assert [offset for _, offset, _ in spans(path)] == ends


def test_sostenuto_holds_only_the_keys_that_are_down_when_it_is_pressed(path):
    before = [(0, on(36)), (0, on(48)), (0, on(50)), (0.5, off(50)), (1, control(66, 127))]
    during = [(1.5, off(36)), (1.5, off(48)), (2, on(72)), (2.5, off(72)), (4, control(66))]
    save(path, before + during)
    assert spans(path) == [(0, 4, 36), (0, 4, 48), (0, 0.5, 50), (2, 2.5, 72)]
    assert spans(path, pedal=False)[0] == (0, 1.5, 36)
    save(path, before + during, [(3.5, pedal(127)), (6, pedal(0))])
    assert spans(path) == [(0, 6, 36), (0, 6, 48), (0, 0.5, 50), (2, 2.5, 72)]


def test_overlapping_notes_of_one_pitch(path):
    save(path, [(0, on(60)), (1, on(60)), (2, off(60)), (3, off(60))], file_type=0)
    assert spans(path) == [(0, 2, 60), (1, 3, 60)]
    save(path, [(0, on(60)), (1, on(60)), (2, off(60)), (8, on(60)), (9, off(60))])
    assert spans(path) == [(0, 2, 60), (1, 2, 60), (8, 9, 60)]


def test_tempo_on_any_track_and_huge_ticks(path):
    slower = mido.MetaMessage("set_tempo", tempo=1_000_000)
    save(path, [(400, on(60)), (401, off(60))], [(100, slower)], resolution=32767)
    assert spans(path) == [(700, 702, 60)]


def test_type_2_tracks_follow_one_another(path):
    save(path, [(0, on(60)), (1, off(60))], [(0, on(62)), (1, off(62))], file_type=2)
    assert spans(path) == [(0, 1, 60), (1, 2, 62)]


def test_drums_are_left_out_and_counted(path, caplog):
    save(path, [(0, on(36, 9)), (0, on(60)), (1, on(38, 9)), (1, off(60))])
    assert spans(path) == [(0, 1, 60)]
    assert "2 drum notes" in caplog.text


def test_unknown_chunk_and_running_status_across_system_exclusive(path):
    track = bytes.fromhex("00903c40 00f0027ef7 00ff59024005 83603c00 00ff2f00")
    path.write_bytes(raw(track, before=b"XFIH\0\0\0\2ab"))
    assert spans(path) == [(0, 0.5, 60)]


def test_smpte_ticks_in_a_riff_wrapper(path):
    midi = raw(bytes.fromhex("00903c40 643c00"), division=0xE728)  # 25 frames of 40 ticks
    path.write_bytes(b"RIFF\0\0\0\0RMIDdata\0\0\0\0" + midi)
    assert spans(path) == [(0, 0.1, 60)]


def test_every_cut_is_refused(path):
    write_midi(path, [Note(0, 1, 60)])
    data = path.read_bytes()
    for length in range(len(data)):
        path.write_bytes(data[:length])
        with pytest.raises(InputError, match=r"piece\.mid"):
            read_midi(path)


def test_known_by_content(path, tmp_path):
    path.write_text("0 1 60")
    write_midi(tmp_path / "empty.bin", [])
    assert [is_midi(p) for p in (path, tmp_path, tmp_path / "empty.bin")] == [False, False, True]
    assert read_midi(tmp_path / "empty.bin") == ()


@pytest.mark.parametrize("seed", range(5))
def test_every_kept_onset_survives_a_round_trip(path, seed):
    rng = np.random.default_rng(seed)
    parts = ["", "lead", "Flûte", "左手"]
    notes = [
        Note(
            onset, onset + rng.choice([0, 0.1, 3]), rng.integers(60, 63), n % 127 + 1, parts[n % 4]
        )
        for n, onset in enumerate(np.cumsum(rng.uniform(0.002, 0.3, 200)))
    ]
    write_midi(path, [*notes, Note(1, 2, 30, kept=False)])
    found = read_midi(path)
    assert [(n.pitch, n.velocity, n.part) for n in found] == [
        (n.pitch, n.velocity, n.part) for n in notes
    ]
    assert [n.onset for n in found] == pytest.approx([n.onset for n in notes], abs=1e-3)


def test_agrees_with_pretty_midi_on_real_files(shared_data):
    for midi in sorted((shared_data / "piano" / "maps_enstdkcl").glob("*Cl.mid"))[:4]:
        tracks = pretty_midi.PrettyMIDI(str(midi)).instruments
        theirs = sorted((n.pitch, n.start, n.end) for track in tracks for n in track.notes)
        ours = sorted((n.pitch, n.onset, n.offset) for n in read_midi(midi, pedal=False))
        np.testing.assert_allclose(ours, theirs, atol=1e-6)
