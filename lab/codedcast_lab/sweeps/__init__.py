"""Sweeps: the grid of systems, the result at each point, and the journal that keeps them."""
