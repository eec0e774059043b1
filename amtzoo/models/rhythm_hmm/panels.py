"""What rhythm-hmm shows on the page."""

import numpy as np
import xarray as xr

from amtzoo.inference.observation import Observation
from amtzoo.inference.run.posterior import Posterior
from amtzoo.models.protocol import Panel


def panels(observation: Observation, posterior: Posterior) -> list[Panel]:
    """The tempo curve R, with its credible band if there are draws."""
    levels = {"5%": 0.05, "median": 0.5, "95%": 0.95}
    draws = posterior.trace["beats_a_minute"].values
    band = np.quantile(draws, list(levels.values()), axis=(0, 1))
    coords = {"quantile": list(levels), "time": observation.coords["mark"]}
    tempo = xr.DataArray(band, coords, name="beats a minute")
    if posterior.is_point:
        return [Panel("Tempo", "The best tempo curve.", tempo[1:2], "lines")]
    return [Panel("Tempo", "The median tempo and its 90% credible band.", tempo, "lines")]
