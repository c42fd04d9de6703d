"""Experiments: the command line, the leaderboard, the paper's studies, and training with Stable-Baselines3."""

SHIPPED_AGENT = "ppo"  # the policy name of the best trained agents that ship
SHIPPED_AGENTS = (SHIPPED_AGENT, "ppo-mlp", "dqn", "mappo", "ippo")  # each is also the --algo that trains it
