"""Drawing the path of contexts that all keys share."""

import numpy as np
import pytensor.tensor as pt
from numpy import ndarray as Array

from amtzoo.inference.compile.graph import Tensor, params
from amtzoo.inference.compile.op import kernel
from amtzoo.inference.markov.steps import PathStep
from amtzoo.inference.roll.note_chains import NotePrior
from amtzoo.inference.roll.prior import RollPrior


def _frame_loglik(notes: Array, log_moves: Array, last: Array) -> Array:
    before = np.vstack([np.zeros_like(notes[:1]), notes[:-1]])
    move = np.where(before == 0, notes > 0, 2 + np.minimum(notes, 2))
    is_free = (before == 0) | (before == last)
    return (log_moves[move, np.arange(notes.shape[1])] * is_free[..., None]).sum(1)


@kernel(pt.dmatrix, twin=_frame_loglik)
def frame_loglik(notes: Array, log_moves: Array, last: Array) -> Array:
    """The log probability of each frame's moves in each context: frames x contexts.

    `log_moves` is 5 x keys x contexts: from silence to silence and to a strike, then from the
    sustain, state `last`, to silence, to a strike and to itself. Most keys stay silent, so every
    frame starts from that sum.
    """
    contexts, sustain = log_moves.shape[2], last.item()
    loglik, quiet = np.empty((notes.shape[0], contexts)), np.zeros(contexts)
    for k in range(notes.shape[1]):
        for c in range(contexts):
            quiet[c] += log_moves[0, k, c]
    for t in range(notes.shape[0]):
        for c in range(contexts):
            loglik[t, c] = quiet[c]
        for k in range(notes.shape[1]):
            before = notes[t - 1, k] if t else 0
            if before | notes[t, k]:
                move = 1 if before == 0 else 2 + min(notes[t, k], 2)
                is_free = before == 0 or before == sustain
                for c in range(contexts):
                    loglik[t, c] += is_free * log_moves[move, k, c] - log_moves[0, k, c]
    return loglik


class ContextStep(PathStep):
    """`PathStep`'s draw of p(context | notes, pedal readings), which skips the silent cells."""

    def state_loglik(self, prior: RollPrior) -> Tensor:
        if not isinstance(prior, NotePrior) or params(prior.roll)[-2].type.shape != (1,):
            return super().state_loglik(prior)
        (strike, restrike, release), _ = prior.tables()
        kept = 1 - restrike
        moves = pt.stack([1 - strike, strike, kept * release, restrike, kept * (1 - release)])
        last = params(prior.roll)[-1].shape[0]
        return frame_loglik(prior.roll, pt.log(moves).transpose(0, 2, 1), last)
