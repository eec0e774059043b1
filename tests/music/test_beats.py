import numpy as np
import pytest

from amtzoo.errors import InputError
from amtzoo.music.beats import read_beats, tatum_edges, write_beats
from amtzoo.music.types import Beat

TIMES = (0.5, 1.0, 1.5, 2.0)
TITLES = ("120 BPM", "92.5 bpm", "3 Preludes", "4/4", "Minute Waltz", "Giant Steps", "Beats")
INDEXED = ("", ",beat_times\n", ",0\n", ",beats\n", "Unnamed: 0,x\n", "index,Zeit\n")


def read(tmp_path, text):
    (tmp_path / "beats.txt").write_text(text)
    return read_beats(tmp_path / "beats.txt")


@pytest.mark.parametrize(
    "text",
    [
        "0.5\t2\n1\t1\n1.5\t2\n2\t1\n",
        "0.5\t0.5\tb,,0\n1\t1\tdb,2/4\n1.5\t1.5\tbR\n2\t2\tdb\n",
        "0.5 0.5 b\n1 1 db,2/4\n1.5 1.5 b\n2 2 db\n",
        '0.5,"0.2"\n1.0,"1.1"\n1.5,"1.2"\n2.0,"2.1"\n',
        "0,5\t0,5\t2\n1,0\t1,0\t1\n1,5\t1,5\t2\n2,0\t2,0\t1\n",
        "0.5 2 1\n1 1 2\n1.5 2 2\n2 1 3\n",
        "50\t50\t48\n100\t100\t384\n150\t150\t48\n200\t200\t384\n",
        ",time,beat\n0,0.5,2\n1,1,1\n2,1.5,2\n3,2,1\n",
        "Zeit;beat\n0,5;2\n1;1\n1,5;2\n2;1\n",
        "bar,beat,time\n1,2,0.5\n2,1,1\n2,2,1.5\n3,1,2\n",
    ],
)
def test_spellings_with_bars(tmp_path, text):
    assert read(tmp_path, text) == tuple(map(Beat, TIMES, (2, 1, 2, 1)))


@pytest.mark.parametrize(
    "text",
    [
        *("0.5\n1\n1.5\n2\n\n", "0,5\n1,0\n1,5\n2,0\n", "".join(f"{t},New Point\n" for t in TIMES)),
        *(f"{title}\n0.5\n1.0\n1.5\n2.0\n" for title in TITLES),
        *("0.5, 1.0, 1.5, 2.0", "0.5 1 1.5 2", "0,5;1;1,5;2", "time\n0.5\t1\t1.5\t2\n"),
        *(f"{header}0,0.5\n1,1.0\n2,1.5\n3,2.0\n" for header in INDEXED),
        '"","x"\n"1",0.5\n"2",1\n"3",1.5\n"4",2\n',
        '"x"\n"1" 0.5\n"2" 1\n"3" 1.5\n"4" 2\n',
        *(f"{header}\n500\n1000\n1500\n2000\n" for header in ("ms", "beat times (ms)", "beat_ms")),
    ],
)
def test_spellings_without_bars(tmp_path, text):
    assert read(tmp_path, text) == tuple(map(Beat, TIMES))


@pytest.mark.parametrize(
    ("written", "positions"),
    [
        ((0, 1, 2, 3), (1, 2, 3, 4)),
        ((2, 0, 1, 2, 0), (3, 1, 2, 3, 1)),
        ((1.0, 1.1, 1.2, 2.0), (1, 2, 3, 1)),
        ((0, 1, 0, 1), (1, 2, 1, 2)),
        ((0, 1, 2, 1, 2), (0, 1, 2, 1, 2)),  # an upbeat whose place is not known
        ((1, 0, 0, 1, 0), (1, 0, 0, 1, 0)),  # a flag on the downbeats
    ],
)
def test_a_count_from_zero_starts_at_the_downbeat(tmp_path, written, positions):
    beats = read(tmp_path, "".join(f"{n + 0.5} {p}\n" for n, p in enumerate(written)))
    assert tuple(beat.position for beat in beats) == positions


def test_three_numbers_on_a_line_are_times_unless_only_the_first_has_decimals(tmp_path):
    assert read(tmp_path, "1 2 3") == (Beat(1), Beat(2), Beat(3))
    assert read(tmp_path, "0.5 1 2") == (Beat(0.5, 1),)


def test_a_running_count_is_not_a_position(tmp_path):
    beats = read(tmp_path, "".join(f"{n / 2},{n}\n" for n in range(1, 50)))
    assert beats == tuple(Beat(n / 2) for n in range(1, 50))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("500\n1000\n1500\n", "give times in seconds"),
        ("0.5\n0.5\n", "line 2: a second beat"),
        ("120\n0.5\n1.0\n", "line 1: this whole number is later than the next beat"),
        ("frame\n22\n43\n", "the time is in 'frame'"),
        ("0.5 120\n", "not a position"),
        ("0.5 0.5 db\n1 1 bd\n", "line 2: unknown kind of beat"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize("count", [0, 1, 2, 40])
@pytest.mark.parametrize("bar", [0, 3])
def test_round_trip(tmp_path, count, bar):
    times = np.cumsum(np.random.default_rng(count).uniform(0.2, 1, count)).round(6)
    beats = tuple(Beat(time, bar and n % bar + 1) for n, time in enumerate(times))
    write_beats(tmp_path / "beats.txt", beats)
    assert read_beats(tmp_path / "beats.txt") == beats


def test_tatums_continue_the_nearest_period():
    edges = tatum_edges([Beat(1), Beat(2), Beat(4)], 0.2, 5.5, per_beat=2)
    assert edges.tolist() == [0.2, 0.5, 1, 1.5, 2, 3, 4, 5, 5.5]


@pytest.mark.parametrize("seed", range(10))
def test_tatums_fill_any_span(seed):
    rng = np.random.default_rng(seed)
    start, end = np.sort(rng.uniform(0, 20, 2))
    edges = tatum_edges(map(Beat, 5 + np.cumsum(rng.uniform(0.3, 1, 8))), start, end)
    assert (edges[0], edges[-1]) == (start, end)
    assert 0 < np.diff(edges).min() <= np.diff(edges).max() < 0.252


def test_one_beat_makes_no_grid():
    with pytest.raises(InputError, match="two beats"):
        tatum_edges([Beat(1)], 0, 2)
