"""Changing one prior of a model that has been declared."""

import pymc as pm
from pymc.distributions.shape_utils import change_dist_size
from pymc.model.fgraph import fgraph_from_model, model_free_rv, model_from_fgraph
from pymc.pytensorf import toposort_replace
from pytensor.tensor.random.op import RandomVariable

from amtzoo.inference.compile.compiled import NUMPY
from amtzoo.inference.compile.graph import Tensor, UnsupportedModel, free, params, substitute


def with_prior(model: pm.Model, name: str, prior: Tensor) -> pm.Model:
    """A copy of the model in which a variable has another prior, as `pm.do` gives it a value.

    Parameters
    ----------
    model : pm.Model
    name : str
        A free variable. It keeps its shape, its dims and its children.
    prior : distribution made by `.dist`
        Its parameters may be other variables of the model, which makes theirs hyperpriors.

    Returns
    -------
    pm.Model

    Examples
    --------
    >>> with pm.Model() as model:
    ...     gain = pm.Gamma("gain", 2.0, 2.0, shape=3)
    ...     shape = pm.LogNormal("shape", 1.0, 0.5)
    >>> edited = with_prior(model, "gain", pm.Gamma.dist(shape, shape))
    >>> print(edited.str_repr())
    shape ~ LogNormal(1, 0.5)
     gain ~ Gamma(shape, f(shape))
    """
    if not free(model, name):
        names = ", ".join(rv.name for rv in model.free_RVs)
        raise UnsupportedModel(f"'{name}' is not one of the model's free variables: {names}")
    old = model[name]
    op = old.owner.op
    size = op.size_param(old.owner)
    if not hasattr(size, "ndim"):  # the old parameters gave the shape
        size = tuple(old.shape.eval(mode=NUMPY)[: old.ndim - op.ndim_supp]) or None
    if type(prior.owner.op) is type(op) and isinstance(op, RandomVariable):
        # The same family keeps its dtype and its transform.
        _, new = op(*params(prior), size=size, rng=prior.owner.inputs[0], return_next_rng=True)
        transform = model.rvs_to_transforms[old]
    else:
        with pm.Model(model=None) as scratch:
            new = scratch.register_rv(change_dist_size(prior, size), name)
        transform = scratch.rvs_to_transforms[new]
    if (new.ndim, new.dtype) != (old.ndim, old.dtype):
        raise UnsupportedModel(
            f"the prior of '{name}' must give {old.dtype} values with {old.ndim} dimensions"
        )
    graph, copies = fgraph_from_model(model, inlined_views=True)
    node = copies[old].owner
    new = substitute(new, copies)
    with pm.Model(model=None) as scratch:
        value = scratch.create_value_var(new, transform=transform, default_transform=None)
    value.name = name if transform is None else f"{name}_{transform.name}__"
    replacement = model_free_rv(new, value, transform, name, *node.op.dims)
    toposort_replace(graph, [(node.outputs[0], replacement)])
    return model_from_fgraph(graph, mutate_fgraph=True)
