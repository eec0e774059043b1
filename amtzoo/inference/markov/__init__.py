"""Markov and semi-Markov chains: distributions, messages and steps."""
