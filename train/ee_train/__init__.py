"""Experiments: the command line, the leaderboard, the paper's studies, and training with Stable-Baselines3."""

SHIPPED_AGENT = "ppo"  # the policy name of the trained agents that ship
