"""The distributions, kernels and steps that only `guitar-fhsmm` uses."""
