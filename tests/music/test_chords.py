import mir_eval
import numpy as np
import pytest

from amtzoo.errors import InputError
from amtzoo.music.chords import TRIADS, chords_from_path, read_chords, triad_indices, write_chords
from amtzoo.music.types import Chord


def read(tmp_path, text):
    (tmp_path / "a.lab").write_text(text, encoding="utf-8")
    return read_chords(tmp_path / "a.lab")


@pytest.mark.parametrize("separator", [" ", "\t", ","])
@pytest.mark.parametrize(
    ("written", "label"),
    [
        ("G", "G"),
        ("Bb:maj(*3,9)/5", "Bb:maj(*3,9)/5"),
        ("Am", "A:min"),
        ("A minor", "A:min"),
        ("c:MAJ", "C:maj"),
        ("F♯m7/A", "F#:min7/b3"),
        ("CM7", "C:maj7"),
        ("Bm7b5", "B:hdim7"),
        ("C/E", "C:maj/3"),
        ("E7#9", "E:7(#9)"),
        ("CM11", "C:maj9(11)"),
        ("CM13", "C:maj13"),
        ("C:M13", "C:maj13"),
        ("Cm11", "C:min11"),
        ("CMadd9", "C:maj(9)"),
        ("Cmadd9", "C:min(9)"),
        ("CMI7", "C:min7"),
        ("CM6", "C:maj6"),
        ("C7sus", "C:sus4(b7)"),
        ("C9sus4", "C:sus4(b7,9)"),
        ("Cm7(b5)", "C:hdim7"),
        ("C-7b5", "C:hdim7"),
        ("Gadd2", "G:maj(2)"),
        ("C(add9)", "C:maj(9)"),
        ("C7b5", "C:7(*5,b5)"),
        ("Cmaj7#11", "C:maj7(#11)"),
        ("C69", "C:maj6(9)"),
        ("Cm6/9", "C:min6(9)"),
        ("C7(b9,#11)", "C:7(b9,#11)"),
        ("C13b9", "C:7(11,13,b9)"),
        ("C7#5", "C:aug(b7)"),
        ("Cm(maj7)", "C:minmaj7"),
        ("CΔ", "C:maj7"),
        ("C°7", "C:dim7"),
        ("C5", "C:5"),
        ("N.C.", "N"),
        ("X", "X"),
    ],
)
def test_names_become_labels_that_mir_eval_knows(tmp_path, separator, written, label):
    assert read(tmp_path, separator.join(["0.5", "1.5", written])) == (Chord(0.5, 1.5, label),)
    mir_eval.chord.encode(label)


@pytest.mark.parametrize(
    "text",
    [
        "0 1.002 C\n1 2 G\n",
        "1 2 G\n0 1 C\n",
        '0.0,"C"\n1.0,"G"\n2.0,"N"\n',
        "0:00 C\n0:01 G\n0:02 N\n",
        "0:00 0:01 C\n0:01 0:02 G\n",
        "name,start,end,chord\nverse,0,1,C\nverse,1,2,G\n",
        "0\t0\tC\n1\t1\tG\n2\t2\tN\n",
        "TIME,VALUE,DURATION,LABEL\n0,1,1,C\n1,2,1,G\n",
    ],
)
def test_layouts(tmp_path, text):
    assert read(tmp_path, text) == (Chord(0, 1, "C"), Chord(1, 2, "G"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1.5 C\n1 2 G\n", "line 2: the chord overlaps another by 0.500 s"),
        ("0 1 H7\n", "'H7' is not a chord"),
        ("0 1 A mnor\n", "'A mnor' is not a chord"),
        ("2 1 C\n", "ends before it starts"),
        ("0 C\n1 G\n", "the last chord has no end"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize("seed", range(5))
def test_a_path_survives_a_file(tmp_path, seed):
    rng = np.random.default_rng(seed)
    path = np.repeat(rng.integers(-1, 24, 30), rng.integers(1, 4, 30))
    edges = np.cumsum(rng.uniform(0.05, 1, len(path) + 1))
    write_chords(tmp_path / "a.lab", chords_from_path(path, edges))
    chords = read_chords(tmp_path / "a.lab")
    assert len(chords) == 1 + np.count_nonzero(np.diff(path))
    assert triad_indices(chords, edges[:-1] + 0.01).tolist() == path.tolist()


def test_a_row_that_ends_just_before_it_starts_is_dropped_with_a_warning(tmp_path, caplog):
    chords = read(tmp_path, "0 2.02 C\n2.02 2.005 N\n2.005 4 G\n")
    assert chords == (Chord(0, 2.005, "C"), Chord(2.005, 4, "G"))
    assert "line 2: left out a chord" in caplog.text


def test_reduction_to_triads():
    labels = ["C:7", "Db", "A:min7/b7", "B:dim", "C:sus4", "N", "X"]
    chords = [Chord(n, n + 1, label) for n, label in enumerate(labels)]
    assert triad_indices(chords, np.arange(8)).tolist() == [0, 1, 21, -1, -1, -1, -1, -1]
    assert (TRIADS[0], TRIADS[21]) == ("C:maj", "A:min")
