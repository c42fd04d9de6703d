"""The entries of an observation that describe the links themselves."""

import numpy as np

from ee_gym import formulas
from ee_gym.arrays import Floats
from ee_gym.compiling import compiled
from ee_gym.formulas import Array
from ee_gym.observations.codes import GAIN, LEAK, MAX_BLOCK_RATE, MU, POWER, SINR, code_at, encode_one
from ee_gym.packing import ALPHA, MIN_RATE, NOISE, PHI, heard_at, link_at, omega_at, user_at

_sinr = compiled(formulas.sinr)


@compiled
def fill_central(out: Floats, rows: Array, powers: Array, full_power_w: Array, codes: Array) -> None:
    """Write gain (K, N), leak (K, K, N), last_power (K, N) and min_rate (K,) into the start of `out` (B, D)."""
    n_copies, n_users, n_blocks = powers.shape
    gain_code, leak_code, power_code = code_at(codes, GAIN), code_at(codes, LEAK), code_at(codes, POWER)
    n_links = n_users * n_blocks
    leaks = np.empty(n_users * n_links)
    for copy in range(n_copies):
        for k in range(n_users):
            for n in range(n_blocks):
                link = k * n_blocks + n
                per_noise = 1 / rows[copy, link_at(NOISE, n_users, n_blocks, k, n)]
                alpha = rows[copy, link_at(ALPHA, n_users, n_blocks, k, n)]
                out[copy, link] = encode_one(alpha * per_noise * full_power_w[k], *gain_code)
                for j in range(n_users):
                    column = link_at(PHI, n_users, n_blocks, k, n) if j == k else omega_at(n_users, n_blocks, k, j, n)
                    leaks[np.uint64(k * n_links + j * n_blocks + n)] = rows[copy, column] * per_noise * full_power_w[j]
                share = powers[copy, k, n] / full_power_w[k]
                out[copy, (1 + n_users) * n_links + link] = encode_one(share, *power_code)
            target = rows[copy, user_at(MIN_RATE, n_users, n_blocks, k)]
            out[copy, (2 + n_users) * n_links + k] = min(target / n_blocks, MAX_BLOCK_RATE)
        for at, leak in enumerate(leaks):  # logarithms are faster in a loop of their own
            out[copy, np.uint64(n_links + at)] = encode_one(leak, *leak_code)


@compiled
def fill_agents(out: Floats, rows: Array, powers: Array, full_power_w: Array, codes: Array) -> None:
    """Write gain, self_leak, mu, last_power, last_sinr (N,) and min_rate into the start of `out` (B, K, d)."""
    n_copies, n_users, n_blocks = powers.shape
    gain_code, leak_code, power_code = code_at(codes, GAIN), code_at(codes, LEAK), code_at(codes, POWER)
    mu_code, sinr_code = code_at(codes, MU), code_at(codes, SINR)
    for copy in range(n_copies):
        for k in range(n_users):
            full_w = full_power_w[k]
            for n in range(n_blocks):
                alpha = rows[copy, link_at(ALPHA, n_users, n_blocks, k, n)]
                phi = rows[copy, link_at(PHI, n_users, n_blocks, k, n)]
                noise = rows[copy, link_at(NOISE, n_users, n_blocks, k, n)]
                heard = heard_at(rows[copy], powers[copy], k, n)
                power_w = powers[copy, k, n]
                out[copy, k, n] = encode_one(alpha / noise * full_w, *gain_code)
                out[copy, k, n_blocks + n] = encode_one(phi / noise * full_w, *leak_code)
                out[copy, k, 2 * n_blocks + n] = encode_one(alpha / heard * full_w, *mu_code)
                out[copy, k, 3 * n_blocks + n] = encode_one(power_w / full_w, *power_code)
                out[copy, k, 4 * n_blocks + n] = encode_one(_sinr(alpha, phi, power_w, heard), *sinr_code)
            target = rows[copy, user_at(MIN_RATE, n_users, n_blocks, k)]
            out[copy, k, 5 * n_blocks] = min(target / n_blocks, MAX_BLOCK_RATE)
