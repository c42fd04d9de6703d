"""What the environment tests share: every built-in id, with the keywords that it needs."""

import numpy as np

import ee_gym

IDS = [env_id for env_id in ee_gym.env_ids() if env_id.startswith("ee_gym/")]


def random_networks(seed=0, n_slots=120, n_users=3, n_blocks=2):
    """A recording in which every field differs from user to user and from slot to slot."""
    rng = np.random.default_rng(seed)
    links, users = (n_slots, n_users, n_blocks), (n_slots, n_users)
    return ee_gym.Network(
        alpha=10 ** rng.uniform(-10, -8, links),
        phi=10 ** rng.uniform(-12, -11, links),
        noise=10 ** rng.uniform(-13.2, -12.8, links),
        omega=10 ** rng.uniform(-12, -10, (*users, n_users, n_blocks)) * (1 - np.eye(n_users))[..., None],
        max_power=rng.uniform(0.05, 0.2, users),
        circuit_power=rng.uniform(0.005, 0.02, users),
        min_rate=rng.uniform(0.5, 3, users),
        bandwidth=1e6,
        weights=rng.uniform(0.5, 2, users),
        rate_weights=rng.uniform(0.5, 2, users),
        amplifier_efficiency=rng.uniform(0.3, 1, users),
    )


def keywords(env_id, **kwargs):
    return ({"networks": random_networks()} if "Replay" in env_id else {}) | kwargs
