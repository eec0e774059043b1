"""Gradient descent on the network's weights. This is the only module that needs JAX."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from amtzoo.evidence.network import Backend, Outputs, Weights, forward
from amtzoo.evidence.training.examples import Example, Material, example

_BATCH = 2  # examples, each of 17,000 cells
_AVERAGING = 0.01  # a step's share in the running average of the weights


class State(NamedTuple):
    """All that a step changes, so that a run continued from it equals an unbroken one."""

    weights: Weights
    average: Weights  # what training returns, since it is less noisy than the last step's weights
    optimiser: Any
    loss: Any  # a running average
    step: Any


def _recur(keep: Any, add: Any) -> Any:
    def advance(state: Any, inputs: tuple[Any, Any]) -> tuple[Any, Any]:
        state = inputs[0] * state + inputs[1]
        return state, state

    return jax.lax.scan(advance, jnp.zeros_like(add[0]), (keep, add))[1]


JAX = Backend(jnp, _recur)


def loss(weights: Weights, batch: Example) -> Any:
    """Cross-entropies of the log-odds, and errors of velocity and onset at the strikes."""
    found, wanted = forward(weights, batch.spectra, JAX), batch.wanted
    entropy = Outputs(*map(optax.sigmoid_binary_cross_entropy, found, wanted))
    error = found.velocity - wanted.velocity
    # A recording's gain is unknown, so an error that all its notes share counts for less.
    shared = (wanted.strike * error).sum() / (wanted.strike.sum() + 1e-6)
    at_strikes = (
        3 * optax.huber_loss(error - 0.4 * shared, delta=0.3)
        + 0.7 * optax.huber_loss(found.onset_shift - wanted.onset_shift, delta=0.3)
    ) * wanted.strike
    of_keys = 4 * (entropy.strike + at_strikes) + 0.7 * entropy.sounding
    return 100 * of_keys.mean() + 0.5 * (entropy.pedal + entropy.foreign).mean()


class Descent:
    """Muon for the matrices and Adam for the rest, at a rate that rises, holds and falls to 0."""

    def __init__(self, weights: Weights, steps: int, rate: float) -> None:
        def schedule(step: Any) -> Any:
            return rate * jnp.minimum(jnp.minimum((step + 1) / 60, 1), (1 - step / steps) / 0.6)

        def is_matrix(name: str) -> bool:
            return not name.endswith((".bias", ".final"))

        kinds = {
            name: optax.contrib.MuonDimensionNumbers() if is_matrix(name) else None
            for name in weights
        }
        muon = optax.contrib.muon(
            schedule, weight_decay=0.02, consistent_rms=0.2, muon_weight_dimension_numbers=kinds
        )
        self._optimiser = optax.chain(optax.clip_by_global_norm(10), muon)
        self._gradient = jax.jit(jax.value_and_grad(loss))
        self._apply = jax.jit(self._applied)
        zero = jnp.zeros((), jnp.float32)
        self.state = State(weights, weights, self._optimiser.init(weights), zero, jnp.int32(0))

    def _applied(self, state: State, results: list[tuple[Any, Weights]]) -> State:
        value, gradient = jax.tree.map(lambda *each: sum(each) / len(each), *results)
        change, optimiser = self._optimiser.update(gradient, state.optimiser, state.weights)
        weights = optax.apply_updates(state.weights, change)
        share = jnp.maximum(_AVERAGING, 1 / (state.step + 1))
        average = optax.incremental_update(weights, state.average, share)
        mean_loss = state.loss + share * (value - state.loss)
        return State(weights, average, optimiser, mean_loss, state.step + 1)

    def advance(self, material: Material, seed: int) -> None:
        """One step, on examples that depend only on the seed and the step's number."""
        rng = np.random.default_rng([seed, int(self.state.step)])
        weights = self.state.weights
        results = [self._gradient(weights, example(material, rng)) for _ in range(_BATCH)]
        self.state = self._apply(self.state, results)

    def arrays(self) -> dict[str, np.ndarray]:
        """The state, flattened for a checkpoint."""
        return {str(n): np.asarray(leaf) for n, leaf in enumerate(jax.tree.leaves(self.state))}

    def restore(self, leaf: Callable[[str], np.ndarray]) -> None:
        """Take up the state whose `arrays` this function looks up."""
        layout = jax.tree.structure(self.state)
        self.state = layout.unflatten([leaf(str(n)) for n in range(layout.num_leaves)])
