"""The chord prior under another likelihood: chords from a pitch detector that makes mistakes.

python docs/examples/detected_chords.py
"""

import numpy as np
import pymc as pm

from amtzoo.modelling import RollStep, chord_roll, chord_start, chord_steps

FRAMES, PITCHES = 120, np.arange(48, 84)
HIT, FALSE_ALARM = 0.8, 0.02  # the probability of a detection where a key sounds, and elsewhere

# Three keys of C major and then three of A minor, as the detector reports them.
rng, played = np.random.default_rng(0), np.zeros((FRAMES, len(PITCHES)), bool)
played[:60], played[60:] = np.isin(PITCHES, [48, 64, 67]), np.isin(PITCHES, [57, 60, 76])
detections = rng.random(played.shape) < np.where(played, HIT, FALSE_ALARM)

with pm.Model(coords={"time": 0.02 * np.arange(FRAMES), "pitch": PITCHES}) as model:
    roll = chord_roll()
    pm.Bernoulli("detected", pm.math.switch(roll, HIT, FALSE_ALARM), observed=detections)
    idata = pm.sample(
        100,
        tune=50,
        chains=1,
        step=[*chord_steps(model), RollStep([roll])],
        initvals={**chord_start(FRAMES, rng), "roll": detections.astype("int8")},
        var_names=["chords"],
        compute_convergence_checks=False,
        random_seed=0,
    )

drawn = idata.posterior["chords"].values.reshape(-1, FRAMES)
chords = [model.coords["chord"][np.bincount(drawn[:, frame]).argmax()] for frame in (30, 90)]
print(*chords)
