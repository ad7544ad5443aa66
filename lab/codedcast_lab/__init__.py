"""Experiments: whole systems on one machine, sweeps, plots, load tests and benchmarks."""
