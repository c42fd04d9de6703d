"""The certified global optimum on one block."""

from ee_baselines.solvers.optimum.search import global_optimum

__all__ = ["global_optimum"]
