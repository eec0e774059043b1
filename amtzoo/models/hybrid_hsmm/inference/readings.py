"""Categorical observations of note chains, read from the graph and pooled by pattern.

A reading is `pm.Categorical(table[notes])`, or `table[notes, other]` for another reading of the
same cells. The cells of a recording show only a few hundred patterns of readings, so the whole
likelihood is one small table of patterns x states.
"""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy import ndarray as Array
from pytensor.tensor.shape import SpecifyShape
from pytensor.tensor.subtensor import AdvancedSubtensor

from amtzoo.inference.compile.graph import Tensor, is_family, params, uses
from amtzoo.inference.compile.op import kernel, of_data


@of_data(pt.TensorType("uint32", (None, None)), pt.lmatrix, pt.dvector)
def patterns_of(readings: Array) -> tuple[Array, Array, Array]:
    """From readings x frames x keys: each cell's pattern, and each pattern's readings and cells."""
    patterns = np.zeros(readings[0].size, np.int64)
    for reading in readings:
        joined = patterns * (int(reading.max()) + 1) + reading.ravel()
        _, first, patterns = np.unique(joined, return_index=True, return_inverse=True)
    values = readings.reshape(len(readings), -1)[:, first].astype(np.int64)
    cells = np.bincount(patterns).astype(float)
    return patterns.reshape(readings.shape[1:]).astype(np.uint32), values, cells


def _count_states(notes: Array, patterns: Array, cells: Array, states: Array) -> Array:
    counts = np.zeros((len(cells), int(states)))
    np.add.at(counts, (patterns, notes), 1)
    return counts


@kernel(pt.dmatrix, twin=_count_states)
def count_states(notes: Array, patterns: Array, cells: Array, states: Array) -> Array:
    """The cells of each pattern in each state: patterns x states. Most cells are silent."""
    counts = np.zeros((len(cells), states.item()))
    for pattern in range(len(cells)):
        counts[pattern, 0] = cells[pattern]
    for t in range(notes.shape[0]):
        for k in range(notes.shape[1]):
            if notes[t, k]:
                counts[patterns[t, k], notes[t, k]] += 1
                counts[patterns[t, k], 0] -= 1
    return counts


def _lookup(rv: Tensor) -> tuple[Tensor, list[Tensor]]:
    """The table and the indices of a `Categorical(table[indices])`; no indices for any other."""
    node = params(rv)[0].owner if is_family(rv, pm.Categorical) else None
    if node and isinstance(node.op, AdvancedSubtensor):
        table, *indices = node.inputs
        if node.op.idx_list == tuple(range(table.ndim - 1)):
            return table, indices
    return None, []


def _unshaped(index: Tensor) -> Tensor:
    """The variable under the check of its shape that `pm.do` adds."""
    is_check = index.owner and isinstance(index.owner.op, SpecifyShape)
    return index.owner.inputs[0] if is_check else index


@dataclass(frozen=True)
class Likelihood:
    """All the readings of one array of states."""

    notes: Tensor
    readings: list[Tensor]  # the observed variables
    patterns: Tensor  # frames x keys
    cells: Tensor  # of each pattern
    values: dict[Tensor, Tensor]  # of each reading in each pattern
    terms: list[Tensor]  # for each reading, its log likelihood: patterns x states

    @staticmethod
    def of(model: pm.Model, notes: Tensor) -> "Likelihood":
        """Any other child of `notes` is left to the caller."""
        lookups: dict[Tensor, tuple[Tensor, list[Tensor]]] = {}
        for rv in model.observed_RVs:
            table, indices = _lookup(rv)
            if indices and _unshaped(indices[0]) is notes and not uses(model, [table], notes):
                given = [_unshaped(index) for index in indices[1:]]
                lookups |= {rv: (table, given)} if set(given) <= set(lookups) else {}
        readings = list(lookups)
        data = [model.rvs_to_values[rv] for rv in readings] or [pt.zeros(notes.shape, "int8")]
        patterns, values, cells = patterns_of(pt.stack(data))
        values = {rv: values[i] for i, rv in enumerate(readings)}
        terms = [
            pt.log(table[:, *(values[x] for x in [*given, rv])]).T
            for rv, (table, given) in lookups.items()
        ]
        return Likelihood(notes, readings, patterns, cells, values, terms)

    def counts(self) -> Tensor:
        """Patterns x states: the sufficient statistics of every table."""
        states = self.terms[0].shape[1]
        return count_states(self.notes.astype("int16"), self.patterns, self.cells, states)

    def loglik(self) -> Tensor:
        return (self.counts() * sum(self.terms)).sum()
