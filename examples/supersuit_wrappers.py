"""Give each user a memory and an identity with SuperSuit, and batch the users of several networks."""

import numpy as np
import supersuit

import ee_gym

env = ee_gym.parallel_env("ee_gym/MassiveMIMO-v0", n_users=5, csi_delay=2, episode_length=20)
env = supersuit.frame_stack_v2(env, stack_size=3)  # with stale channels, history helps
env = supersuit.agent_indicator_v0(env)

# One row for each user of each network, for a single-agent learner whose weights all users share.
envs = supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(env), num_vec_envs=4, base_class="gymnasium")

observations, infos = envs.reset(seed=0)
returns = np.zeros(envs.num_envs)
for _ in range(20):
    actions = np.full((envs.num_envs, 1), 0.5, dtype=np.float32)
    observations, rewards, terminated, truncated, infos = envs.step(actions)
    returns += rewards
envs.close()
print(f"observations {observations.shape}, return of each network {returns[::5].round(2)}")
