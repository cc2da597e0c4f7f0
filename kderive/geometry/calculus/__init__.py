"""Bounded, exact calculus for the search for charts, Casimirs and Hamiltonians."""
