"""Poisson structures, their charts, and stochastic Hamiltonian systems on them."""
