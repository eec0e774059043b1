"""The same table, saved in the ways that people and programs save it."""

import pytest

from amtzoo.errors import InputError
from amtzoo.music.tables import read_table
from amtzoo.music.text import plain_cell, read_text, safe_cell

FIELDS = {"start": ("start",), "end": ("end",), "label": ("label",)}
CLEAN = "0.5\t1.25\tC\n1.25\t2\tG\n"
IN_MILLISECONDS = (
    *("start_ms,end_ms,label", "Start (msec),End [in ms],Label", "startMs,endMs,label"),
    *("start,end,label\nms,ms,", "Anfang (ms),Ende (ms),Akkord", "# times in milliseconds"),
)


def read(tmp_path, content):
    path = tmp_path / "table.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    table = read_table(path, FIELDS)
    table = table if "start" in table.columns else table.laid_out(*FIELDS)
    start, end, label = (table.columns[name] for name in FIELDS)
    return [(r.seconds(start, "start"), r.seconds(end, "end"), r.text(label)) for r in table.rows]


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.replace("\t", separator) for separator in ("\t", ",", ", ", ";", "|", " ", "   ")),
        *(CLEAN.replace(".", ",").replace("\t", separator) for separator in "\t; "),
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\t\t\n")),
        '"0,5","1,25","C"\n"1,25","2","G"\n',
        "Étude 2\n\n".encode("cp1252") + CLEAN.encode(),
        "# the start of it all\n" + CLEAN + "% done\n",
        "# Chords, start, by ear, 2nd try\n" + CLEAN,
        "Take 2;;\n;;\nStart (s);End (s);Label\n0,5;1,25;C\n1,25;2;G\n",
        "start [s] end [s] label\n" + CLEAN.replace("\t", " "),
        "label,end,start\nC,1.25,0.5\nG,2,1.25\n",
        ",start,end,label\n0,0.5,1.25,C\n1,1.25,2,G\n",
        ",0.5,1.25,C\n,1.25,2,G\n",
        "# start,end,label\n" + CLEAN,
        "start,end,label\n0.5,1.25,C\nstart,end,label\n1.25,2,G\n",
        "0.5\t1.25\tC\n\\\t100.0\t900.0\n1.25\t2\tG\n",
        "0:00.5\t0:01.25\tC\n00:00:01.25\t0:02\tG",
        "0.5\t1.25\tC\n1.25 2 G\n",
        'start,end,label,remark\n0.5,1.25,C,"two\nlines"\n1.25,2,G,\n',
        *(
            f"{title}\n{CLEAN}"
            for title in ("120 BPM", "3 Preludes", "4/4", "2024-01-05", "1. Satz")
        ),
        *(f"{header}\n500,1250,C\n1250,2000,G\n" for header in IN_MILLISECONDS),
        "start_us,end (centiseconds),label\n500000,125,C\n1250000,200,G\n",
        "start_tick,start_sec,end_tick,end_sec,label\n9,0.5,10,1.25,C\n10,1.25,11,2,G\n",
        "Start (mm:ss),End (mm:ss),Label\n0:00.5,0:01.25,C\n0:01.25,0:02,G\n",
        ",0,1,2\n0,0.5,1.25,C\n1,1.25,2,G\n",
        '"start" "end" "label"\n"1" 0.5 1.25 "C"\n"2" 1.25 2 "G"\n',
        '"","V1","V2","V3"\n"1",0.5,1.25,"C"\n"2",1.25,2,"G"\n',
        '"0,5" "1,25" "C"\n"1,25" "2" "G"\n',
        CLEAN.replace("0.5", "\uff10\uff0e\uff15"),
    ],
)
def test_every_spelling_gives_the_same_rows(tmp_path, content):
    assert read(tmp_path, content) == [(0.5, 1.25, "C"), (1.25, 2.0, "G")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "two\t3\tF\n", "line 3: the start is 'two'"),
        ('0\t1\tC\t"a\nb"\n1\tx\tG\n', "line 3: the end is 'x'"),
        (CLEAN + "2\n", "line 3: the end is missing"),
        (CLEAN + "#REF!\t3\tF\n", "line 3: the start is '#REF!'"),
        ("NaN\t0.5\tF\n" + CLEAN, "line 1: the start is 'NaN'"),
        ("about 0.1\t0.5\tF\n" + CLEAN, "line 1: the start is 'about 0.1'"),
        ("-1\t0.5\tF\n", "line 1: the start is -1"),
        ("44100\t88200\tF\n", "give seconds"),
        ("start_tick,end_tick,label\n500,1250,C\n", "line 1: the start is in 'tick'"),
        ("startFrame,endFrame,label\n50,125,C\n", "the start is in 'frame'"),
        ("start (s),end (jiffies),label\n0.5,125,C\n", "the end is in 'jiffies'"),
        ("start,end,label\nbeats,beats,\n1,2,C\n", "the start is in 'beats'"),
        ("Anfang [Samples],Ende [Samples],Akkord\n1,2,C\n", "the start is in 'samples'"),
        ("start_ms,end,label\n500,1250,C\n", "in 'ms' but the end has no unit"),
        ('0,1,"C\n1,2,"G"\n', "line 1: .*close the quote"),
        ("999:00:00\t999:00:01\tC\n", "give seconds"),
        ("1,2\n2,3\n", "line 1: '1,2' may be one number or two"),
        ("Dear reader\n", "no line starts with a time"),
        (b"PK\x03\x04\x00\x00", "not a text file"),
        (b"", "empty"),
    ],
)
def test_doubt_is_one_line_that_names_the_place(tmp_path, content, message):
    with pytest.raises(InputError, match=message) as error:
        read(tmp_path, content)
    assert "table.txt" in str(error.value)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize("time", ["1,200.5", "1.200,5", "1 200,5", "1\u202f200,5", "1'200.5"])
def test_thousands_are_read_where_the_decimals_are_marked_too(tmp_path, time):
    assert read(tmp_path, f"0.5;{time};C\n") == [(0.5, 1200.5, "C")]


def test_a_header_that_is_not_known_is_read_by_position_with_a_warning(tmp_path, caplog):
    assert read(tmp_path, "von,bis,label\n0.5,1.25,C\n") == [(0.5, 1.25, "C")]
    assert "took 'von', 'bis' for the start, end" in caplog.text


def test_read_text_only_decodes(tmp_path):
    (tmp_path / "a").write_bytes("# é\r\n\r\nx = 1".encode("utf-16"))
    assert read_text(tmp_path / "a") == "# é\n\nx = 1"


@pytest.mark.parametrize("text", ["=1+1", "+x", "-x", "@x", " =x", "'=x"])
def test_formulas_are_guarded_reversibly(text):
    assert safe_cell(text) == "'" + text
    assert plain_cell(safe_cell(text)) == text
