"""The likelihood of keys whose notes are `NoteChains`, and the same as steps read it."""

from dataclasses import dataclass, replace

import pymc as pm
import pytensor.tensor as pt

from amtzoo.inference.compile.graph import Tensor, UnsupportedModel, uses
from amtzoo.inference.observation import Observation
from amtzoo.inference.poisson.count_kernels import events, mask_rows
from amtzoo.inference.poisson.likelihood import Factors, poisson_counts
from amtzoo.models.note_hsmm.inference import rate_kernels as kernels


def note_counts(
    notes: Tensor,
    levels: Tensor,
    patches: Tensor,
    colour: Tensor,
    gains: Tensor,
    others: Tensor,
    observation: Observation,
) -> Tensor:
    """Declare Poisson counts to which a note adds `level * patches[key, stage] * colour[key]`.

    The rest of the rate is `gains @ others`. `levels`, `patches` and `others` are known.
    """
    model, parts = pm.modelcontext(None), (notes, levels, patches, colour, gains, others)
    notes, levels, patches, colour, gains, others = map(pt.as_tensor, parts)
    for rv in model.free_RVs:
        known = [levels, patches, others, *([colour, gains] if rv is notes else [])]
        if uses(model, known, rv):
            raise UnsupportedModel(f"note_counts cannot take '{rv.name}' in that place")
    spectra = (patches * colour[:, None]).reshape((-1, patches.shape[2]))
    counts = poisson_counts(
        pt.concatenate([kernels.note_gains(notes, levels, pt.arange(patches.shape[1])), gains], 1),
        pt.concatenate([spectra, others]),
        observation,
    )
    counts.tag.note_parts = notes, levels, patches.astype("float32"), colour, gains, others
    counts.tag.read_likelihood = NoteSound.of
    return counts


@dataclass(frozen=True)
class NoteSound:
    """A `note_counts` variable. Its cost follows the events and the keys that sound."""

    factors: Factors
    notes: Tensor
    levels: Tensor
    patches: Tensor
    colour: Tensor
    gains: Tensor
    others: Tensor
    events: list[Tensor]
    seen: Tensor  # the mask's distinct rows
    kind: Tensor  # which of them each frame has

    @staticmethod
    def of(model: pm.Model) -> "NoteSound | None":
        factors = Factors.of(model)
        if factors is None or not hasattr(factors.rv.tag, "note_parts"):
            return None
        heard = events(factors.data * factors.mask), *mask_rows(factors.mask)
        return NoteSound(factors, *factors.rv.tag.note_parts, *heard)

    def weighted(self, weight: Tensor) -> "NoteSound":
        """The likelihood of that share of the counts, which is much like its power."""
        heard = kernels.thin_events(*self.events, weight)
        return replace(self, events=heard, seen=self.seen * weight)

    def spectra(self) -> Tensor:
        return self.patches * self.colour.astype("float32")[:, None]

    def parts(self) -> list[Tensor]:
        """The events and everything that sounds, as the kernels take them."""
        notes = [self.notes, self.levels, self.spectra()]
        return [*self.events, *notes, self.gains, *kernels.by_bin(self.others)]

    def rates(self) -> Tensor:
        return kernels.note_rates(*self.parts())

    def colour_exposure(self) -> Tensor:
        return kernels.played(self.notes, self.levels, self.patches, self.seen, self.kind)

    def gain_exposure(self) -> Tensor:
        return pt.dot(self.seen, self.others.T)[self.kind]

    def note_exposure(self) -> Tensor:
        return kernels.note_exposure(self.spectra(), self.seen)

    def loglik(self) -> Tensor:
        expected = (self.colour * self.colour_exposure()).sum()
        expected += (self.gains * self.gain_exposure()).sum()
        constant = pt.gammaln(self.factors.cells()[2] + 1.0).sum()
        return kernels.sum_of_logs(self.rates())[0] - expected - constant
