"""Runge–Kutta tableaux, their conditions, and the families that solve them."""
