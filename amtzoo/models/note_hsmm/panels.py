"""What the page shows of the pedal and of the piano's sound."""

import numpy as np
import xarray as xr

from amtzoo.inference.observation import Observation
from amtzoo.inference.run.posterior import Posterior
from amtzoo.models.protocol import Panel


def panels(observation: Observation, posterior: Posterior) -> list[Panel]:
    """The pedal, and whichever of the equaliser and the timbre were learned."""
    coords, drawn = observation.coords, posterior.thinned.mean(["chain", "draw"])
    pedal = xr.DataArray(posterior.average("pedal"), {"time": coords["time"]})
    about = "The probability that sounding keys are seldom released, as under the pedal."
    found = [Panel("Pedal", about, pedal, "lines")]
    if "equaliser" in drawn:
        axes = {"curve": ["levels", "rises"], "frequency": coords["frequency"]}
        curves = xr.DataArray(drawn["equaliser"].values.reshape(2, -1), axes)
        about = "What this recording does to all keys' spectra."
        found.append(Panel("Equaliser", about, curves, "lines"))
    if "timbre" in drawn:
        about = "The logarithm of each key's spectrum over its prior one: red is stronger."
        found.append(Panel("Timbre", about, xr.apply_ufunc(np.log, drawn["timbre"])))
    return found
