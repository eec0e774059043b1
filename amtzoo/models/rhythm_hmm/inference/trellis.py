"""From a declaration of `Events` to the tables of the forward recursion.

A chain that is not sampled, because it is fixed or observed, becomes a chain of one state whose
tables change from event to event. Potentials that are sums over events become factors.
"""

import pymc as pm
import pytensor.tensor as pt

from amtzoo.inference.compile.graph import (
    Tensor,
    UnsupportedModel,
    is_family,
    params,
    replace_within,
    require_family,
    uses,
)
from amtzoo.inference.compile.step import Step, Update
from amtzoo.inference.compile.terms import read_terms
from amtzoo.inference.markov.markov_chain import MarkovChain
from amtzoo.models.rhythm_hmm.inference.distributions import Events, HeldChain, Timing
from amtzoo.models.rhythm_hmm.inference.message_kernels import Trellis


def events_of(model: pm.Model) -> Tensor:
    """The model's observed `Events`."""
    for rv in model.observed_RVs:
        if is_family(rv, Events):
            return rv
    raise UnsupportedModel("the model's data must be declared as Events")


def read_trellis(step: Step, update: Update, best: Tensor) -> Trellis:
    """The conditional of the chains that `step` samples, given everything else in its model.

    Raises `UnsupportedModel` if the model has a term in those chains that a trellis cannot hold.
    """
    events = events_of(step.model)
    timing, data = Timing(*params(events)), update.values[events]
    gaps, accent, count = data[:, 0], data[:, 1].astype("int64"), data.shape[0]
    lag, place, tempo = timing[:3]
    factors = _read_factors(step, update, events, count)
    one, each = pt.ones((1, 1)), pt.arange(count)

    periods, spreads = timing.periods, timing.spreads * pt.ones((count, 1))
    if update.samples(tempo):
        initial_tempo, drift, _ = params(tempo)
    else:
        initial_tempo, drift = one[0], one
        periods, spreads = periods[each, tempo][:, None], spreads[each, tempo][:, None]

    accents, lengths = timing.accents.T[accent], timing.lengths
    if update.samples(place):
        initial, moves, _ = params(place)
    else:  # every move is one tick long, and a tick as long as the known note value
        periods = periods * lengths[_before(place), place][:, None]
        accents = accents[each, place][:, None]
        initial, moves, lengths = one[0], one, one.astype(lengths.dtype)

    lag_factors = [factors[lag]] if lag in factors else []
    if update.samples(lag):
        first, transitions, _ = params(lag)
        transitions = transitions * _is_a_count(first, transitions)
    else:
        transitions = pt.ones((lag.max() + 1, lag.max() + 1)) * pt.eq(lag[0], 0)
        lag_factors.append(pt.eq(lag[:, None], pt.arange(lag.max() + 1)))
    for chain in (place, tempo):
        if not update.samples(chain) and _is_held(step.model, chain, lag):
            lag_factors.append(_prior_by_lag(chain, transitions.shape[0]))
    runs = _runs(transitions, timing.loose_gap_density(gaps) * timing.loose_accents[accent])
    for table in lag_factors:
        runs = runs * _along_runs(table)

    place_factors = tempo_factors = pt.zeros((0, 0))
    if place in factors or tempo in factors:
        place_factors = factors.get(place, pt.ones((count, initial.shape[0])))
        tempo_factors = factors.get(tempo, pt.ones((count, initial_tempo.shape[0])))

    trellis = Trellis(
        times=pt.cumsum(gaps),
        runs=runs,
        accents=accents,
        initial=initial,
        moves=moves,
        lengths=lengths,
        initial_tempo=initial_tempo,
        drift=drift,
        periods=periods,
        spreads=spreads,
        noise=timing.noise,
        place_factors=place_factors,
        tempo_factors=tempo_factors,
        best=best,
    )
    for rv in filter(update.samples, timing[:3]):
        if uses(step.model, trellis, rv):
            raise UnsupportedModel(f"{step.name} needs tables that ignore '{rv.name}'", rv)
    return Trellis(*map(update.now, trellis))


def _is_held(model: pm.Model, chain: Tensor, lag: Tensor) -> bool:
    return chain in model.basic_RVs and is_family(chain, HeldChain) and params(chain)[2] is lag


def _read_factors(
    step: Step, update: Update, events: Tensor, count: Tensor
) -> dict[Tensor, Tensor]:
    """Check each sampled chain, and turn any potentials on it into factors, events x states."""
    model, factors = step.model, {}
    lag, *others = chains = params(events)[:3]
    held = [chain for chain in others if _is_held(model, chain, lag)]
    for rv in filter(update.samples, chains):
        require_family(rv, step.name, MarkovChain if rv is lag else HeldChain)
        if rv is not lag and rv not in held:
            raise UnsupportedModel(f"{step.name} needs '{rv.name}' held by the events' lag", rv)
        terms = read_terms(model, rv, params(rv)[0].shape[0])
        step.refuse_other_children(rv, [events, *terms.potentials, *(held if rv is lag else ())])
        if terms.by_cell is not None:
            # The table takes only its shape from the chain, so new draws need no new messages.
            table = replace_within(model, terms.by_cell, {rv: pt.zeros((count,), rv.dtype)})
            for other in filter(update.samples, chains):
                if uses(model, [table], other):
                    raise UnsupportedModel(
                        f"{step.name} draws '{rv.name}' and '{other.name}' together, so each "
                        "needs a potential of its own",
                        rv,
                    )
            factors[rv] = pt.exp(table - table.max(1, keepdims=True))
    return factors


def _before(path: Tensor) -> Tensor:
    """Each event's predecessor in a path; the first has itself."""
    return pt.concatenate([path[:1], path[:-1]])


def _is_a_count(initial: Tensor, transitions: Tensor) -> Tensor:
    """Whether a chain starts at 0, and goes from k only to 0 or k + 1."""
    k = pt.arange(initial.shape[0])
    elsewhere = (k > 0) & pt.neq(k, k[:, None] + 1)
    return pt.eq(initial[1:].sum() + (transitions * elsewhere).sum(), 0)


def _prior_by_lag(chain: Tensor, lags: Tensor) -> Tensor:
    """Events x lags: the probability of each step of a known `HeldChain`, at each lag."""
    moved = params(chain)[1][_before(chain), chain][0].set(1.0)
    stayed = pt.eq(_before(chain), chain)
    return pt.switch(pt.arange(lags), stayed[:, None], moved[:, None])


def _runs(transitions: Tensor, loose: Tensor) -> Tensor:
    """`Trellis.runs`, from the lag's transitions and each event's likelihood if it is loose."""
    events, lags = loose.shape[0], transitions.shape[0]
    back = pt.arange(events + 1)[:, None] - pt.arange(1, lags)
    further = transitions[pt.arange(lags - 1), pt.arange(1, lags)] * loose[pt.maximum(back, 0)]
    reached = pt.cumprod(pt.concatenate([pt.ones((events + 1, 1)), further], axis=1), axis=1)
    return pt.concatenate([reached[:-1] * transitions[:, 0], reached[-1:]])


def _along_runs(factors: Tensor) -> Tensor:
    """The product of factors, events x lags, over each run of `Trellis.runs` and its anchor."""
    events, lag = factors.shape[0], pt.arange(factors.shape[1])
    # In the run of k before event n, the one with lag i is event n - 1 - k + i.
    event = (pt.arange(events + 1)[:, None, None] - 1 - lag[:, None] + lag).clip(0, events - 1)
    loose = pt.switch((lag > 0) & (lag <= lag[:, None]), factors[event, lag], 1.0).prod(2)
    return loose * pt.concatenate([factors[:, :1].astype("float64"), pt.ones((1, 1))])
