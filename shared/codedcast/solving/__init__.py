"""Linear programmes: the way into the solver, and the threads that it runs in."""
