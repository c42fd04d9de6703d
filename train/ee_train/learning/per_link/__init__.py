"""Agents that credit each link for its own part: the networks `gated` and `scheduler`, and their PPO."""
