"""The distributions, kernels and steps that only `note-hsmm` uses."""
