"""What hlmm shows on the page: the factors of the paper's Figs. 1 and 2."""

import numpy as np
import xarray as xr

from amtzoo.inference.observation import Observation
from amtzoo.inference.run.posterior import Posterior
from amtzoo.models.parts.components import dictionary_panel
from amtzoo.models.protocol import Panel


def panels(observation: Observation, posterior: Posterior) -> list[Panel]:
    """Local models are numbered differently in each chain, so one draw of them is shown."""
    last = posterior.thinned.isel(chain=0, draw=-1, drop=True)
    pitches, source = observation.coords["pitch"], "" if posterior.is_point else ", in one draw"
    local = last["local"].values[..., : len(pitches)].reshape(-1, len(pitches)).T
    rank = len(observation.coords["template"])
    owner = np.repeat(observation.coords["model"], rank)
    return [
        Panel(
            "Local dictionaries",
            f"P(p | m, r){source}: the keys of each local model's {rank} templates.",
            xr.DataArray(local, {"pitch": pitches, "model": owner}),
        ),
        Panel(
            "Model weights",
            f"P(m | t){source}. Marks off the diagonal are music that comes back.",
            last["weight"].T,
        ),
        dictionary_panel(observation, posterior),
    ]
