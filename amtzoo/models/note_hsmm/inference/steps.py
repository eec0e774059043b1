"""The steps for a likelihood declared with `note_counts`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from amtzoo.inference.compile.graph import Tensor, UnsupportedModel, params, require_family, uses
from amtzoo.inference.compile.step import Step, Update
from amtzoo.inference.poisson.steps import FactorStep, Pairs
from amtzoo.inference.roll.note_chains import NoteChains, NotePrior
from amtzoo.models.note_hsmm.inference.likelihood import NoteSound
from amtzoo.models.note_hsmm.inference.rate_kernels import allocate_notes
from amtzoo.models.note_hsmm.inference.row_kernel import sweep_note_rows
from amtzoo.models.note_hsmm.inference.trade_kernel import trade_notes


def _sound_of(model: pm.Model, update: Update, step: str) -> NoteSound:
    sound = NoteSound.of(model)
    if sound is None:
        raise UnsupportedModel(f"{step} needs a likelihood declared with note_counts")
    return sound.weighted(update.data_weight)


class NoteStep(Step):
    """Draws each key's whole row given the others, then offers to trade notes between keys that
    are one of `intervals` apart, `offers` times for each note.

    `attention`, frames x keys, is the probability that a sweep considers a strike in each cell, and
    `floor` the share under which it may drop a state. They set the cost and the mixing, and leave
    the posterior as it is.
    """

    def __init__(
        self,
        vars: Sequence[Tensor],
        *,
        attention: Tensor | None = None,
        floor: float = 5e-4,
        intervals: Sequence[int] = (),
        offers: float = 0.15,
        **options: Any,
    ) -> None:
        self.attention, self.floor = attention, floor
        self.intervals, self.offers = intervals, offers
        super().__init__(vars, **options)

    def update(self, update: Update, *rvs: Tensor) -> None:
        (notes,) = rvs
        require_family(notes, self.name, NoteChains)
        sound = _sound_of(self.model, update, self.name)
        self.refuse_other_children(notes, [sound.factors.rv])
        attention = pt.as_tensor(pt.ones(notes.shape) if self.attention is None else self.attention)
        if sound.notes is not notes or uses(self.model, [attention], notes):
            raise UnsupportedModel(
                f"{self.name} needs '{notes.name}' to be the notes of note_counts, "
                "and an attention that does not depend on them"
            )
        chances, context = NotePrior.of(self.model, notes).tables()
        *_, decay, loudness, _ = params(notes)
        shared = [sound.levels, sound.spectra(), sound.note_exposure(), sound.kind, *sound.events]
        shared += [pt.stack(chances), context, decay, loudness]
        ways = attention.T, np.array(self.floor), np.array(float(update.maximise))
        states, rates = update.draw(sweep_note_rows, notes, sound.rates(), *shared, *ways)
        if len(self.intervals) and not update.maximise:
            trades = np.array(self.intervals), np.array(self.offers)
            (states,) = update.draw(trade_notes, states, rates, *shared, *trades)
        update.set(notes, states)


class NoteSoundStep(FactorStep):
    """`FactorStep` for factors of the colour and the gains, without the matrix of notes' gains."""

    def _shares(self, update: Update) -> Pairs:
        sound = _sound_of(self.model, update, self.name)
        counts = update.draw(allocate_notes, *sound.parts())
        sides = sound.colour, sound.gains
        return [(x, n / pt.maximum(x, 1e-300)) for x, n in zip(sides, counts, strict=True)]

    def _exposures(self, update: Update) -> Pairs:
        sound = _sound_of(self.model, update, self.name)
        return [(sound.colour, sound.colour_exposure()), (sound.gains, sound.gain_exposure())]
