"""The best answer that a time limit allows, and how much is known of it."""

from ee_baselines.solvers.best_effort.search import BestEffort, best_effort

__all__ = ["BestEffort", "best_effort"]
