"""Experiments: the command line, the leaderboard, the paper's studies, and training with Stable-Baselines3."""
