"""Simulated cohorts with planted pathways, for the demo, the tests and the benchmarks."""

from surfimaging.simulate.connectomes import correlated_connectomes
from surfimaging.simulate.demo import DemoCohort, write_demo_cohort
from surfimaging.simulate.outcome import Simulation

__all__ = ["DemoCohort", "Simulation", "correlated_connectomes", "write_demo_cohort"]
