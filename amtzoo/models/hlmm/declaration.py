"""hlmm in PyMC. Numbers in brackets are the paper's equations."""

import pymc as pm
import pytensor.tensor as pt

from amtzoo.inference.observation import Observation
from amtzoo.inference.poisson.likelihood import poisson_counts
from amtzoo.models.hlmm.settings import Settings
from amtzoo.models.parts.components import declare_dictionary, declare_level, symmetric_dirichlet

MIX_PRIOR = 0.5  # Dirichlet concentration of P(r | m, t)


def declare(settings: Settings, observation: Observation) -> pm.Model:
    """(5): P(f, t) = P(t) Σ P(f | p) P(p | m, r) P(r | m, t) P(m | t), as a Poisson rate.

    The paper writes P(p | m, r, t), with which the model would be plain PLCA; its text and figures
    leave t out. It has no priors; ours make a posterior to sample.

    Parameters
    ----------
    settings : Settings
    observation : Observation
        Counts, frames x bins.

    Returns
    -------
    pymc.Model
    """
    with pm.Model(coords=observation.coords) as model:
        dictionary = declare_dictionary(settings, observation)  # P(f | p)
        level = declare_level(settings, observation)  # P(t), in counts
        # P(p | m, r): the local dictionaries
        local = symmetric_dirichlet("local", settings.concentration, "model", "template", "part")
        # P(m | t): its sparse prior serves the sampler as the exponent of (11) serves EM
        weight = symmetric_dirichlet("weight", settings.sparsity, "time", "model")
        mix = symmetric_dirichlet("mix", MIX_PRIOR, "time", "model", "template")  # P(r | m, t)
        templates = level[:, None, None] * weight[:, :, None] * mix
        activation = pt.join_dims(templates, 1, 2) @ pt.join_dims(local, 0, 2)  # P(t) times (4)
        poisson_counts(activation, dictionary, observation)  # (5), with the log likelihood (6)
    return model
