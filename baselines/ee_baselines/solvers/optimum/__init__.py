"""The certified global optimum on one sub-band."""

from ee_baselines.solvers.optimum.search import global_optimum

__all__ = ["global_optimum"]
