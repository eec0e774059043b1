"""Kernels as PyTensor Ops, their cache, reading a model's graph, and the base class of steps."""
