"""The distributions, kernels and steps that only `performance-nmf` uses."""
