"""The distributions, kernels and steps that only `htc` uses."""
