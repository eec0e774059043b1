"""The pictures that hybrid-hsmm adds to the page."""

import numpy as np
import xarray as xr
from scipy.special import expit

from amtzoo.inference.observation import Observation
from amtzoo.inference.run.posterior import Posterior
from amtzoo.models.hybrid_hsmm.observe import FRAME_LOG_ODDS, Readings
from amtzoo.models.protocol import Panel

MOST_FRAMES = 1600  # longer recordings are pooled in time


def panels(observation: Observation, posterior: Posterior) -> list[Panel]:
    readings, times = Readings.of(observation), observation.coords["time"]
    chances = expit(FRAME_LOG_ODDS).astype(np.float32)
    cells = {"time": times, "pitch": observation.coords["pitch"]}
    sounding = xr.DataArray(chances[readings.sounding], cells)
    about = "The network's own probability that each key sounds, before the model has weighed it."
    pooled = sounding.coarsen(time=-(-len(times) // MOST_FRAMES), boundary="trim").mean()
    found = [Panel("Evidence", about, pooled.T)]
    if "pedal" in posterior.mean:
        axes = {"source": ["network", "posterior"], "time": times}
        lines = xr.DataArray([chances[readings.pedal], posterior.average("pedal")], axes)
        found.append(Panel("Pedal", "The probability that the pedal is down.", lines, "lines"))
    return found
