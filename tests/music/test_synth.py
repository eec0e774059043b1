"""The composer and the synthesiser."""

import doctest
from importlib import import_module

import numpy as np
import pytest

from amtzoo.music.chords import triad_indices
from amtzoo.music.compose import compose
from amtzoo.music.synth import synthesise
from amtzoo.music.types import Note


def test_a_note_sounds_at_its_pitch_and_time_and_decays():
    samples = synthesise([Note(0.5, 1.5, 69)], rate=16000, duration=2).samples
    before, early, late, _ = samples.reshape(4, -1).std(axis=1)
    assert np.abs(np.fft.rfft(samples)).argmax() / 2 == 440
    assert before == 0 < late < 0.6 * early
    assert not samples[-4000:].any()


def test_velocity_sets_the_level_and_unkept_notes_are_silent():
    soft, loud = (synthesise([Note(0, 1, 60, v)]).samples.std() for v in (40, 100))
    assert loud > 4 * soft
    assert not synthesise([Note(0, 1, 60, kept=False)], duration=1).samples.any()


def test_a_passage_is_a_slice_of_the_whole():
    notes = compose(1).notes
    whole, passage = synthesise(notes, 8000), synthesise(notes, 8000, duration=2, start=3)
    np.testing.assert_allclose(passage.samples, whole.samples[24000:40000], atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_pieces_are_seeded_and_follow_their_chords(seed):
    piece = compose(seed, 8)
    assert piece == compose(seed, 8) != compose(seed + 1, 8)
    assert piece.span == (0, 8) == (piece.chords[0].start, piece.chords[-1].end)
    assert all(0 < note.onset < note.offset <= 8 for note in piece.notes)
    assert [beat.position for beat in piece.beats[:5]] == [1, 2, 3, 4, 1]
    bass = [note for note in piece.notes if note.pitch < 52]
    roots = triad_indices(piece.chords, [note.onset for note in bass]) % 12
    assert len(bass) >= 5
    assert roots.tolist() == [note.pitch % 12 for note in bass]


@pytest.mark.parametrize("module", ["types", "compose", "synth"])
def test_the_docstrings_examples_run(module):
    failed, tried = doctest.testmod(import_module(f"amtzoo.music.{module}"))
    assert (failed, tried > 0) == (0, True)
