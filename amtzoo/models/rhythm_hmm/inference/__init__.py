"""The distributions, kernels and steps that only `rhythm-hmm` uses."""
