"""Priors and likelihoods that models share. Each is called inside `with pm.Model()`."""
