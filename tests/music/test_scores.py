import zipfile

import mido
import pytest

from amtzoo.errors import InputError
from amtzoo.music.match import read_match
from amtzoo.music.scores import read_score

FORWARD = '<barline location="left"><repeat direction="forward"/></barline>'
BACKWARD = '<barline><repeat direction="backward"/></barline>'


def note(step, quarters=2, extra=""):
    length = f"<duration>{quarters}</duration>" if quarters else ""
    pitch = f"<pitch><step>{step}</step><octave>4</octave></pitch>"
    return f"<note>{'' if quarters else '<grace/>'}{pitch}{length}{extra}</note>"


def ending(number, content, repeat=""):
    start = f'<barline location="left"><ending number="{number}" type="start"/></barline>'
    return f'{start}{content}<barline><ending number="{number}" type="stop"/>{repeat}</barline>'


def words(text, sound=""):
    return f"<direction><direction-type><words>{text}</words></direction-type>{sound}</direction>"


def xml(*bars):
    """A score in 2/4."""
    head = "<attributes><divisions>1</divisions><time><beats>2</beats><beat-type>4</beat-type>"
    bars = (f"{head}</time></attributes>{bars[0]}", *bars[1:])
    body = "".join(f'<measure number="{n}">{bar}</measure>' for n, bar in enumerate(bars, 1))
    return (
        '<score-partwise><part-list><score-part id="P"><part-name>Piano</part-name></score-part>'
        f'</part-list><part id="P">{body}</part></score-partwise>'
    )


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "score").write_text(text, encoding=encoding)
        return read_score(tmp_path / "score")

    return read


def steps(notes):
    return "".join("C D EF G A B"[n.pitch - 60] for n in notes)


def test_repeats_and_endings_are_unfolded_after_an_upbeat(read):
    first = ending(1, note("E"), '<repeat direction="backward"/>')
    notes = read(xml(note("C", 1), FORWARD + note("D"), first, ending(2, note("F")), note("G")))
    assert steps(notes) == "CDEDFG"
    assert [n.score_onset for n in notes] == [1, 2, 4, 6, 8, 10]


def test_a_lone_repeat_sign_goes_back_to_the_start(read):
    assert steps(read(xml(note("C"), note("D") + BACKWARD, note("E")))) == "CDCDE"


def test_a_second_lone_repeat_sign_goes_back_to_the_first(read):
    assert steps(read(xml(note("C") + BACKWARD, note("D") + BACKWARD))) == "CCDD"


def test_da_capo_stops_at_fine(read):
    bars = note("C") + words("Fine"), note("D") + words("D.C. al Fine")
    assert steps(read(xml(*bars))) == "CDC"


def sound(**attributes):
    """A direction whose words no program knows."""
    stated = " ".join(f'{name}="{value}"' for name, value in attributes.items())
    return words("wie gesagt", f"<sound {stated}/>")


C, D, E, F, G = map(note, "CDEFG")
FIRST = ending(1, D, '<repeat direction="backward"/>')


@pytest.mark.parametrize(
    ("bars", "played"),
    [
        ((C + sound(fine="yes"), D + sound(dacapo="yes")), "CDC"),
        ((C + words("Fine"), D + sound(dacapo="yes")), "CDC"),
        ((C + sound(fine="yes"), D + words("D.C. al Fine", '<sound dacapo="yes"/>')), "CDC"),
        ((C, D + sound(dacapo="yes"), E), "CDCDE"),
        ((C, D + sound(dacapo="no")), "CD"),
        ((C, sound(segno="s") + D, E + sound(fine="yes"), F + sound(dalsegno="s")), "CDEFDE"),
        ((sound(segno="a") + C, sound(segno="b") + D, E + sound(dalsegno="b")), "CDEDE"),
        ((C + '<barline segno="s"/>', D, E + sound(dalsegno="s")), "CDEDE"),
        (
            (
                C + sound(tocoda="c"),
                D + sound(dacapo="yes"),
                FORWARD + sound(coda="c") + E + BACKWARD,
            ),
            "CDCEE",
        ),
        ((C + sound(tocoda="c"), D + sound(dacapo="yes"), sound(coda="c") + E), "CDCE"),
        ((C + sound(fine="yes") + BACKWARD, D + sound(dacapo="yes") + BACKWARD), "CCDDC"),
        ((C, FIRST, ending(2, E + sound(fine="yes")), F + sound(dacapo="yes")), "CDCEFCE"),
    ],
)
def test_jumps_follow_their_sound_attributes_whatever_the_words(read, bars, played):
    assert steps(read(xml(*bars))) == played


def test_a_dal_segno_without_its_sign_is_passed_with_a_warning(read, caplog):
    assert steps(read(xml(C, D + sound(dalsegno="s"), E))) == "CDE"
    assert "no segno" in caplog.text


def test_cue_notes_take_their_time_in_silence(read):
    def marked(written, marks):
        return written.replace("<pitch>", f"{marks}<pitch>")

    notes = read(
        xml(
            marked(note("A", 0), "<cue/>") + marked(note("D", 1), "<cue/>") + note("C", 1),
            marked(D, "<cue/>") + marked(E, "<chord/>") + marked(G, "<cue/><chord/>"),
            marked(D, "<cue/>") + marked(G, "<cue/><chord/>"),
            note("F", 2, '<type size="cue">half</type>'),  # small, but played
            marked(G, "<cue/>").replace("<note>", '<note print-object="no">'),  # an ornament's
        )
    )
    assert (steps(notes), [n.score_onset for n in notes]) == ("CEFG", [1, 2, 6, 8])


@pytest.mark.parametrize(("before", "quarters"), [(note("D", 1), 1), ("", 2), (note("D", 1), 5)])
def test_a_bar_that_ends_in_forward_is_whole(read, before, quarters):
    bar = f"{before}<forward><duration>{quarters}</duration></forward>"
    assert read(xml(C, bar, E))[-1].score_onset == 4
    assert read(xml(bar, E))[-1].score_onset == 2


@pytest.mark.parametrize(
    ("unit", "rate", "stated"),
    [
        ("quarter", "c. 60", ""),
        ("quarter", "ca. 80", '<sound tempo="60"/>'),
        ("quarter", "56–64", ""),
        ("half", "(30)", ""),
        ("eighth", "120", ""),
    ],
)
def test_a_metronome_mark_with_words_gives_its_tempo(read, unit, rate, stated):
    mark = f"<metronome><beat-unit>{unit}</beat-unit><per-minute>{rate}</per-minute></metronome>"
    direction = f"<direction><direction-type>{mark}</direction-type>{stated}</direction>"
    assert read(xml(direction + C, D))[1].onset == 2


def test_repeat_signs_that_do_not_pair_are_left_with_a_warning(read, caplog):
    assert steps(read(xml(FORWARD + note("C"), FORWARD + note("D"), note("E")))) == "CDE"
    assert "each bar is read once" in caplog.text


def test_ties_grace_notes_and_tempo(read):
    held = note("C", 2, '<tie type="start"/>'), note("C", 1, '<tie type="stop"/>')
    slow, fast = (words("tempo", f'<sound tempo="{tempo}"/>') for tempo in (60, 240))
    notes = read(xml(slow + held[0], held[1] + note("F", 0) + note("E", 0) + fast + note("D", 1)))
    assert steps(notes) == "CFED"
    assert [(n.score_onset, n.score_duration) for n in notes] == [(0, 3), (3, 0), (3, 0), (3, 1)]
    assert [n.onset for n in notes] == pytest.approx([0, 2.88, 2.94, 3])
    assert [n.offset for n in notes] == pytest.approx([3, 2.94, 3, 3.25])


def test_compression_and_encoding_are_known_by_content(read, tmp_path):
    text = xml(note("C"), note("D"))
    with zipfile.ZipFile(tmp_path / "score.mid", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("other.xml", "<other/>")
        listing = '<container><rootfiles><rootfile full-path="a/b.xml"/></rootfiles></container>'
        archive.writestr("META-INF/container.xml", listing)
        archive.writestr("a/b.xml", text)
    assert read_score(tmp_path / "score.mid") == read(text)
    assert read(text, "utf-16") == read(text, "utf-8-sig") == read(text)


def test_midi_is_counted_in_its_own_quarter_notes(tmp_path):
    midi = mido.MidiFile(ticks_per_beat=480)
    track = midi.add_track()
    for pitch, tempo in ((60, 1_000_000), (62, 250_000)):
        track.append(mido.MetaMessage("set_tempo", tempo=tempo))
        track.append(mido.Message("note_on", note=pitch))
        track.append(mido.Message("note_off", note=pitch, time=719))
        track.append(mido.Message("control_change", time=1))
    midi.save(tmp_path / "score.mid")
    notes = read_score(tmp_path / "score.mid")
    assert [(n.score_onset, n.score_duration) for n in notes] == [(0, 1.5), (1.5, 1.5)]
    assert [t for n in notes for t in (n.onset, n.offset)] == pytest.approx(
        [0, 1.5, 1.5, 1.875], abs=0.003
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("onset,pitch", "not a score"),
        ("<html/>", "not MusicXML"),
        ("<score-timewise/>", "partwise"),
        ("<score-partwise/>", "no pitched notes"),
        ("PK\3\4 cut off", "damaged or locked"),
        (xml(note("C"))[:-30], "damaged MusicXML"),
        (xml(note("Q")), "damaged MusicXML"),
        (xml("<note><rest/><duration>2</duration></note>"), "no pitched notes"),
    ],
)
def test_other_files_get_one_line(read, text, cause):
    with pytest.raises(InputError, match=cause) as error:
        read(text)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize("piece", ["Mozart_K331_1st-mov", "Schubert_D783_no15"])
def test_real_scores_agree_with_their_match_files(shared_data, piece):
    folder = shared_data / "symbolic" / "vienna4x22"
    written = {(n.score_onset, n.pitch) for n in read_score(folder / f"{piece}.musicxml")}
    assert {(n.score_onset, n.pitch) for n in read_match(folder / f"{piece}_p01.match")} <= written
