"""plca in PyMC. Numbers in brackets are the equations of O'Brien and Plumbley."""

import pymc as pm

from amtzoo.inference.observation import Observation
from amtzoo.inference.poisson.likelihood import poisson_counts
from amtzoo.models.parts.components import declare_dictionary, declare_level, symmetric_dirichlet
from amtzoo.models.plca.settings import Settings


def declare(settings: Settings, observation: Observation) -> pm.Model:
    """(3): P(f, t) = P(t) Σ_p P(f | p) P(p | t), as the rate of Poisson counts.

    Given their total, such counts are multinomial, and their log likelihood is (6). The paper has
    no priors; ours make a posterior to sample.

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
        share = symmetric_dirichlet("share", settings.concentration, "time", "part")  # P(p | t)
        poisson_counts(level[:, None] * share, dictionary, observation)  # (1), (2), (3)
    return model
