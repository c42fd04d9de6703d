"""What the environment tests share: every id whose agents are links, every form, and one way to play them."""

import gymnasium
import numpy as np
import pettingzoo

import ee_gym
from ee_gym import Network, Scenario

IDS = [env_id for env_id in ee_gym.env_ids() if env_id.startswith("ee_gym/") and "Stations" not in env_id]
MIMO, REPLAY = "ee_gym/MassiveMIMO-v0", "ee_gym/Replay-v0"
CELLULAR, CELL_FREE = "ee_gym/Cellular-v0", "ee_gym/CellFree-v0"
_SMALL = {CELLULAR: {"n_users": 7, "n_cells": 3}, CELL_FREE: {"n_users": 6, "n_access_points": 9, "n_pilots": 4}}
_SMALL["ee_gym/RadioMap-v0"] = {"n_users": 7, "radio_map": "florence"}
# On any id: the deadline is four slots, and some bits are sent and some lost.
WITH_TRAFFIC = {"slot_s": 1e-3, "traffic": {"packet_bits": 3000, "packets_per_s": 400, "deadline_s": 0.004}}
FORMS = {
    "single": gymnasium.make,
    "vector": lambda env_id, **kwargs: gymnasium.make_vec(env_id, 2, **kwargs),
    "parallel": ee_gym.parallel_env,
    "aec": ee_gym.aec_env,
}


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
    return ({"networks": random_networks()} if "Replay" in env_id else _SMALL.get(env_id, {})) | kwargs


def make(form, env_id, **kwargs):
    return FORMS[form](env_id, **keywords(env_id, **kwargs))


def started(form, env_id, seed=0, **kwargs):
    env = make(form, env_id, **kwargs)
    env.reset(seed=seed)
    return env


def play(env, seed=0):
    """Play one slot with seeded random actions, in any form."""
    rng = np.random.default_rng(seed)
    if isinstance(env, gymnasium.Env | gymnasium.vector.VectorEnv):
        return env.step(rng.uniform(-1, 1, env.action_space.shape).astype(np.float32))
    actions = {agent: rng.uniform(-1, 1, env.action_space(agent).shape).astype(np.float32) for agent in env.agents}
    if isinstance(env, pettingzoo.ParallelEnv):
        return env.step(actions)
    for action in actions.values():
        env.step(action)
    return env.last()


class Pairs(Scenario):
    n_users: int = 3
    coupling: float = 0.1

    def drop(self, random):
        return {"budget": random.uniform(0.5, 1.0, self.n_users)}

    def network(self, drop, fading, slot):
        gains, own = np.abs(fading) ** 2, np.eye(self.n_users)[..., None]
        alpha, omega = (gains * own).sum(axis=2), self.coupling * gains * (1 - own)
        return Network(alpha=alpha, omega=omega, noise=1e-3, max_power=drop["budget"], circuit_power=0.1, min_rate=1)
