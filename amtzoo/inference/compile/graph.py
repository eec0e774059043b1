"""Reading a PyMC declaration: parameters, children, and how one variable enters an expression."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.gradient import pullback
from pytensor.graph.traversal import ancestors, graph_inputs, walk
from pytensor.tensor.basic import Alloc, Join
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Dot
from pytensor.tensor.reshape import JoinDims
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape
from pytensor.tensor.subtensor import AdvancedSubtensor, Subtensor

type Tensor = Any  # a PyTensor variable

_REARRANGING = (
    JoinDims,
    AdvancedSubtensor,
    Alloc,
    DimShuffle,
    Join,
    Reshape,
    SpecifyShape,
    Subtensor,
)


class UnsupportedModel(TypeError):
    """A step was asked to sample a variable whose conditional it does not cover.

    If the step could sample its other variables without it, `variable` is that one.
    """

    def __init__(self, message: str, variable: Tensor | None = None) -> None:
        super().__init__(message)
        self.variable = variable


def free(model: pm.Model, *names: str) -> list[Tensor]:
    """Those of the named variables that the model has, and that are neither fixed nor observed.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     mean = pm.Normal("mean")
    ...     data = pm.Normal("data", mean, observed=1.0)
    >>> free(model, "mean", "data", "absent")
    [mean]
    """
    by_name = {rv.name: rv for rv in model.free_RVs}
    return [by_name[name] for name in names if name in by_name]


def data_variables(model: pm.Model) -> list[Tensor]:
    """The observed variables that are data, without any latent ones that `pm.observe` has fixed.

    One that is a parent of other data counts if its values are a `pm.Data` of the model and no
    free variable depends on it. The first is that of `Observation.data`.
    """
    above_data = set(ancestors(x for rv in model.observed_RVs for x in rv.owner.inputs))
    above_free = set(ancestors(model.free_RVs))

    def is_data(rv: Tensor) -> bool:
        has_data = set(graph_inputs([model.rvs_to_values[rv]])) & set(model.data_vars)
        return rv not in above_data or (bool(has_data) and rv not in above_free)

    def comes_later(rv: Tensor) -> bool:
        return all(x.name != "data" for x in graph_inputs([model.rvs_to_values[rv]]))

    return sorted(filter(is_data, model.observed_RVs), key=comes_later)


def params(rv: Tensor) -> list[Tensor]:
    """A random variable's parameters. Those of a gamma are its shape and its scale."""
    return list(rv.owner.op.dist_params(rv.owner))


def is_family(rv: Tensor, *families: type) -> bool:
    """Whether `rv` was declared with one of these PyMC distributions."""
    return any(isinstance(rv.owner.op, family.rv_type) for family in families)  # type: ignore[attr-defined]


def require_family(rv: Tensor, step: str, *families: type) -> None:
    """Raise `UnsupportedModel`, in the name of `step`, unless `rv` has one of these priors."""
    if not is_family(rv, *families):
        names = " or ".join(family.__name__ for family in families)
        found = getattr(rv.owner.op, "name", rv.owner.op)
        raise UnsupportedModel(f"{step} needs '{rv.name}' to be {names}, but it is {found}", rv)


def uses(model: pm.Model, expressions: Iterable[Tensor], rv: Tensor) -> bool:
    """Whether the value of `rv` enters the expressions, other than through another variable."""
    variables = set(model.basic_RVs)

    def parents(x: Tensor) -> list[Tensor]:
        ends_here = x in variables or x.owner is None or isinstance(x.owner.op, Shape | Shape_i)
        return [] if ends_here else x.owner.inputs

    return any(x is rv for x in walk(list(expressions), parents))


def children(model: pm.Model, rv: Tensor) -> list[Tensor]:
    """The random variables and potentials whose density has `rv` in it."""
    return [child for child in model.basic_RVs if uses(model, child.owner.inputs, rv)] + [
        potential for potential in model.potentials if uses(model, [potential], rv)
    ]


def is_scalar_op(expression: Tensor, kind: type) -> bool:
    """Whether the expression's last operation is this elementwise one."""
    op = expression.owner and expression.owner.op
    return isinstance(op, Elemwise) and isinstance(op.scalar_op, kind)


def is_rearrangement(expression: Tensor) -> bool:
    """Whether the expression's last operation only moves or copies entries."""
    return expression.owner is not None and isinstance(expression.owner.op, _REARRANGING)


def is_product(expression: Tensor) -> bool:
    """Whether this is a matrix product."""
    op = expression.owner and expression.owner.op
    return isinstance(op.core_op if isinstance(op, Blockwise) else op, Dot)


def row_lookup(expression: Tensor) -> tuple[Tensor, Tensor] | None:
    """`(table, rows)` if the expression is `table[rows]` for a vector of rows."""
    op = expression.owner and expression.owner.op
    if isinstance(op, AdvancedSubtensor) and op.idx_list == (0,):
        table, rows = expression.owner.inputs
        if rows.ndim == 1:
            return table, rows
    return None


def is_monomial(model: pm.Model, expression: Tensor, rv: Tensor, scaled: bool = True) -> bool:
    """Whether each entry is free of `rv`, or one entry of it times something that is free of it.

    This is what makes a prior conjugate. With `scaled` off, entries must be plain copies.
    """
    if expression is rv or not uses(model, [expression], rv):
        return True
    inputs = expression.owner.inputs
    tied = [x for x in inputs if uses(model, [x], rv)]
    allowed = (
        is_rearrangement(expression)
        or is_scalar_op(expression, ps.Cast)
        or (is_scalar_op(expression, ps.Switch) and inputs[0] not in tied)
        or (scaled and is_scalar_op(expression, ps.Mul) and len(tied) == 1)
        or (scaled and is_scalar_op(expression, ps.TrueDiv) and inputs[1] not in tied)
    )
    return allowed and all(is_monomial(model, x, rv, scaled) for x in tied)


def substitute(expression: Tensor, replacements: Mapping[Tensor, Tensor]) -> Tensor:
    """The expression with some variables replaced. Parts that do not change are not copied."""
    done = dict(replacements)

    def rebuild(variable: Tensor) -> Tensor:
        if variable not in done and variable.owner is not None:
            node = variable.owner
            inputs = [rebuild(x) for x in node.inputs]
            if any(new is not old for new, old in zip(inputs, node.inputs, strict=True)):
                node = node.clone_with_new_inputs(inputs, strict=False)
            done.update(zip(variable.owner.outputs, node.outputs, strict=True))
        return done.get(variable, variable)

    return rebuild(expression)


def replace_within(
    model: pm.Model, expression: Tensor, replacements: Mapping[Tensor, Tensor]
) -> Tensor:
    """`substitute`, but not in the parameters of the model's random variables, which stay whole."""
    return substitute(expression, {**{rv: rv for rv in model.basic_RVs}, **replacements})


def gather(
    expression: Tensor, rv: Tensor, amounts: Tensor, values: Mapping[Tensor, Tensor]
) -> Tensor:
    """The gradient of `sum(amounts * expression)` in `rv`, with every variable at `values`.

    It carries amounts that belong to the expression's entries back to the entries of `rv`, through
    whatever tying, shifting and scaling the declaration put between them.
    """
    # The other values may have been computed from this one; a fresh leaf cuts that path.
    leaf = values[rv].type()
    cut = substitute(expression, {**values, rv: leaf})
    amounts = pt.broadcast_to(amounts, cut.shape).astype(cut.dtype)
    gradient = pullback(cut, leaf, amounts, disconnected_inputs="ignore")
    return substitute(gradient, {leaf: values[rv]})


def values_of(model: pm.Model) -> dict[Tensor, Tensor]:
    """Each random variable's value, as an expression of a point's entries or of the data.

    A point holds a transformed variable on PyMC's unconstrained scale, and this undoes that.
    """
    values = {rv: model.rvs_to_values[rv] for rv in model.basic_RVs}
    for rv in model.free_RVs:  # parents come first, and a transform's bounds may be parents
        if (transform := model.rvs_to_transforms[rv]) is not None:
            value = substitute(transform.backward(values[rv], *rv.owner.inputs), values)
            values[rv] = pt.specify_broadcastable(value, *np.flatnonzero(rv.broadcastable))
    return values
