"""Reading a `pm.Potential` as a sum of terms, each of which depends on one cell of a variable.

Such a potential multiplies each cell's probabilities by a factor for each state, so a step honours
it exactly by adding a table to its log likelihoods. That a potential has this form is proved from
its graph: it must be a linear function of expressions whose every entry comes from a single cell.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import pymc as pm
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.gradient import pullback
from pytensor.graph.basic import equal_computations
from pytensor.graph.replace import vectorize_graph
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.basic import Join, MakeVector, ScalarFromTensor
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.math import Sum
from pytensor.tensor.subtensor import AdvancedSubtensor, Subtensor

from amtzoo.inference.compile.graph import (
    Tensor,
    children,
    is_product,
    is_rearrangement,
    is_scalar_op,
    replace_within,
    substitute,
    uses,
)

# Stands for a term of -inf. Differences of terms stay finite, and keep seven decimal places.
FORBIDDEN = -1e9


class Terms(NamedTuple):
    """The potentials on a discrete variable, as tables of log factors.

    Attributes
    ----------
    potentials : list of tensors
        The potentials, and any variables, that the tables account for. A step must refuse others.
    by_cell : tensor, the variable's shape x states, or None if there are no such terms
        What is added to the log density when a cell is in a state.
    by_count : tensor, units x (pitches + 1), or None
        What is added when so many of a unit's cells are on.
    """

    potentials: list[Tensor]
    by_cell: Tensor | None
    by_count: Tensor | None


def read_terms(
    model: pm.Model,
    rv: Tensor,
    states: Tensor,
    *,
    cells: Tensor | None = None,
    counts: bool = False,
    variables: bool = False,
    known: Sequence[Tensor] = (),
) -> Terms:
    """Tabulate the model's potentials that are sums of terms over the cells of `rv`.

    Parameters
    ----------
    model : pm.Model
    rv : random variable
    states : int or scalar tensor
        Each cell takes the values 0 to `states - 1`.
    cells : tensor, optional
        The part of `rv` that holds the states, if that is not all of it.
    counts : bool
        Whether to accept terms in `rv.sum(1)` too, which is a binary roll's polyphony.
    variables : bool
        Whether to read the log densities of the random variables that depend on `rv` too.
    known : sequence of potentials and random variables
        Those that the step accounts for in another way.

    Returns
    -------
    Terms
        Its tables are expressions of the model's other variables.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     roll = pm.Bernoulli("roll", 0.5, shape=(1, 2))
    ...     penalty = pm.Potential("penalty", -3.0 * roll[:, 1].sum())
    >>> read_terms(model, roll, 2).by_cell.eval(mode="FAST_COMPILE").tolist()
    [[[0.0, 0.0], [0.0, -3.0]]]
    """
    cells = rv if cells is None else cells
    tables = [_Table(model, rv, cells, states, lambda x: equal_computations([x], [cells]))]
    if counts:
        tables.append(_Table(model, rv, rv.sum(1), rv.shape[1] + 1, lambda x: _is_count(x, rv)))
    covered = []
    for child in children(model, rv):
        is_potential = child in model.potentials
        if child in known or not (is_potential or variables):
            continue
        logp = child if is_potential else pm.logp(child, child, warn_rvs=False)
        parts = list(_split(model, rv, logp, pt.ones_like(logp, "float64"), tables))
        if None not in parts:
            covered.append(child)
            for table, term, weight in filter(None, parts):
                table.add(term, weight)
    return Terms(covered, tables[0].total(), tables[1].total() if counts else None)


def _is_count(expression: Tensor, roll: Tensor) -> bool:
    op = expression.owner and expression.owner.op
    if not (isinstance(op, Sum) and op.axis == (1,)):
        return False
    (summed,) = expression.owner.inputs
    return (summed.owner.inputs[0] if is_scalar_op(summed, ps.Cast) else summed) is roll


class _Table:
    """The terms in one array of states, `cells`, which `matches` recognises in a graph."""

    def __init__(
        self,
        model: pm.Model,
        rv: Tensor,
        cells: Tensor,
        states: Tensor,
        matches: Callable[[Tensor], bool],
    ) -> None:
        self.model, self.rv, self.cells, self.states = model, rv, cells, states
        self.matches = matches
        self.uses_of_cells: list[Tensor] = []
        self.numbers = pt.arange(cells.size).reshape(tuple(cells.shape))
        self.parts: list[Tensor] = []

    def source(self, expression: Tensor) -> Tensor | None:
        """The number of the one cell that each entry depends on, or None if there is no such cell.

        The numbers broadcast against the expression.
        """
        if self.matches(expression):
            self.uses_of_cells.append(expression)
            return self.numbers
        if expression is self.rv:
            return None
        op, inputs = expression.owner.op, expression.owner.inputs
        tied = [x for x in inputs if uses(self.model, [x], self.rv)]
        first, *others = sources = [self.source(x) for x in tied]
        if None in sources or not all(equal_computations([first], [x]) for x in others):
            return None
        assert first is not None
        if isinstance(op, Elemwise | ScalarFromTensor):
            return first
        if is_rearrangement(expression) and tied == inputs[:1] and not isinstance(op, Join):
            return op(pt.broadcast_arrays(first, inputs[0])[0], *inputs[1:])
        is_lookup = isinstance(op, AdvancedSubtensor | Subtensor) and inputs[0] not in tied
        if is_lookup and op.idx_list == tuple(range(len(inputs) - 1)):  # table[i, ..., state]
            leading = max(index.type.ndim for index in inputs[1:])
            return pt.shape_padright(pt.atleast_Nd(first, n=leading), expression.ndim - leading)
        return None

    def add(self, term: Tensor, weight: Tensor) -> None:
        """Add `sum(weight * term)`, evaluated with every cell in each of the states."""
        source = pt.broadcast_arrays(self.source(term), weight)[0]
        leaf = self.cells.type()
        in_place = {x: leaf.astype(x.dtype) for x in self.uses_of_cells}
        each = pt.shape_padright(pt.arange(self.states).astype(leaf.dtype), leaf.ndim)
        # Vectorising copies a graph, and a random variable's copy would be a draw from its prior.
        stand_ins = {rv: rv.type() for rv in self.model.basic_RVs}
        value = vectorize_graph(
            substitute(term, stand_ins | in_place), {leaf: each + pt.zeros_like(self.cells)}
        )
        value = replace_within(self.model, value, {x: rv for rv, x in stand_ins.items()})
        amounts = pt.switch(pt.eq(weight, 0), 0.0, weight * value).reshape((self.states, -1))
        self.parts.append(pt.zeros((self.cells.size, self.states))[source.ravel()].inc(amounts.T))

    def total(self) -> Tensor | None:
        if not self.parts:
            return None
        return pt.maximum(sum(self.parts), FORBIDDEN).reshape((*self.cells.shape, self.states))


def _split(
    model: pm.Model, rv: Tensor, expression: Tensor, weight: Tensor, tables: list[_Table]
) -> Iterator[tuple[_Table, Tensor, Tensor] | None]:
    """The parts of `sum(weight * expression)`, each with its table; None for one that has none."""
    if expression.owner and isinstance(expression.owner.op, CheckAndRaise):  # of its parameters
        expression = expression.owner.inputs[0]
    if not uses(model, [expression], rv):
        return
    for table in tables:
        if table.source(expression) is not None:
            yield table, expression, weight
            return
    inputs = expression.owner.inputs
    is_tied = [uses(model, [x], rv) for x in inputs]
    if expression is rv or not _is_linear(expression, is_tied):
        yield None
        return
    # The weight of each input is the gradient in it, which for a linear function is a constant.
    leaves = {i: pt.zeros_like(x, "float64") for i, x in enumerate(inputs) if is_tied[i]}
    again = _in_floats(expression, [leaves.get(i, x) for i, x in enumerate(inputs)])
    for i, leaf in leaves.items():
        yield from _split(model, rv, inputs[i], pullback(again, leaf, weight), tables)


def _is_linear(expression: Tensor, is_tied: list[bool]) -> bool:
    """Whether the expression is a constant plus a linear function of the inputs that are tied."""
    op = expression.owner.op
    if is_rearrangement(expression) or isinstance(op, MakeVector):
        return isinstance(op, Join | MakeVector) or not any(is_tied[1:])
    if expression.dtype == "bool":  # a sum of truth values is their "or"
        return False
    if is_scalar_op(expression, ps.Mul) or is_product(expression):
        return sum(is_tied) == 1
    if is_scalar_op(expression, ps.TrueDiv):
        return not is_tied[1]
    if is_scalar_op(expression, ps.Switch):
        return not is_tied[0]
    if is_scalar_op(expression, ps.Cast):
        return expression.dtype.startswith("float")
    kinds = ps.Add, ps.Sub, ps.Neg, ps.Identity
    return isinstance(op, Sum) or any(is_scalar_op(expression, kind) for kind in kinds)


def _in_floats(expression: Tensor, inputs: list[Tensor]) -> Tensor:
    """The expression's last operation on other inputs, without any rounding to its own type."""
    op = expression.owner.op
    if isinstance(op, Sum):
        return inputs[0].sum(op.axis)
    if isinstance(op, MakeVector):
        return pt.stack(inputs)
    return 1.0 * inputs[0] if is_scalar_op(expression, ps.Cast) else op(*inputs)
