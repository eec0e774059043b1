"""Poisson counts with a factorised rate: their allocation, and gamma and Dirichlet factors."""
