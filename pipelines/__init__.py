"""Runnable studies: benchmarks, simulations and the experiments of the paper."""
