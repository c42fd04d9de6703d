"""SciPy's SLSQP with exact gradients on the true problem: a peer for speed, and a second opinion for the tests."""

import numpy as np
from scipy.optimize import minimize

from ee_gym import Network
from ee_gym.formulas import Array

_LEAST_LOG_SHARE = -40.0


def slsqp(net: Network, objective: str, start_w: Array, *, log_powers: bool = True, tolerance: float = 1e-9) -> Array:
    """Return the powers (K, N) in W at which SLSQP stops. They keep to the budgets, but may miss a target."""
    n_users, n_blocks = net.alpha.shape
    budget_w, identity = net.max_power[:, None], np.eye(n_users)
    signal = net.alpha * budget_w / net.noise
    leak = (net.omega + identity[..., None] * net.phi) * budget_w / net.noise[:, None]
    total_gain = leak + identity[..., None] * signal
    owner = np.repeat(identity, n_blocks, axis=1)
    energy, worst, wanted = objective.endswith("ee"), objective.startswith("min"), net.min_rate > 0
    weight = {"min_ee": net.weights, "min_rate": np.ones(n_users)}.get(objective, net.rate_weights)
    draw = energy * net.max_power / net.amplifier_efficiency
    circuit = net.circuit_power if energy else np.ones(n_users)
    pool = identity if worst else np.ones((1, n_users))
    latest: dict[bytes, tuple[Array, Array, Array, Array]] = {}

    def model(x: Array) -> tuple[Array, Array, Array, Array]:
        """The ratios and the constraints, each with its Jacobian; SLSQP asks for them one by one."""
        if (key := x.tobytes()) not in latest:
            share = np.exp(x) if log_powers else x
            chain = share if log_powers else 1.0
            disturbance = 1 + np.einsum("kjn,jn->kn", leak, share.reshape(n_users, n_blocks))
            total = disturbance + signal * share.reshape(n_users, n_blocks)
            rate, used = np.log2(total / disturbance).sum(axis=1), owner @ share
            d_rate = (
                (total_gain / total[:, None] - leak / disturbance[:, None]).reshape(n_users, -1) * chain / np.log(2)
            )
            d_used, cost = owner * chain, pool @ (circuit + draw * used)
            ratio = pool @ (weight * rate) / cost
            d_ratio = ((pool * weight) @ d_rate - ratio[:, None] * ((pool * draw) @ d_used)) / cost[:, None]
            slack = np.concatenate([1 - used, (rate - net.min_rate)[wanted]])
            latest.clear()
            latest[key] = ratio, d_ratio, slack, np.vstack([-d_used, d_rate[wanted]])
        return latest[key]

    first = (start_w / budget_w).ravel()
    first = np.log(np.maximum(first, np.exp(_LEAST_LOG_SHARE))) if log_powers else first
    bounds = [(_LEAST_LOG_SHARE, 0.0) if log_powers else (0.0, 1.0)] * len(first)
    options = {"ftol": tolerance, "maxiter": 1000}
    if worst:  # maximize t, the last variable, below every ratio
        scale = model(first)[0].min()

        def rows(z: Array) -> Array:
            return np.concatenate([model(z[:-1])[0] / scale - z[-1], model(z[:-1])[2]])

        def d_rows(z: Array) -> Array:
            _, d_ratio, slack, d_slack = model(z[:-1])
            return np.block([[d_ratio / scale, -np.ones((n_users, 1))], [d_slack, np.zeros((len(slack), 1))]])

        last = np.append(np.zeros_like(first), 1.0)
        x = minimize(
            lambda z: (-z[-1], -last),
            np.append(first, 1.0),
            jac=True,
            method="SLSQP",
            bounds=[*bounds, (0.0, None)],
            constraints={"type": "ineq", "fun": rows, "jac": d_rows},
            options=options,
        ).x[:-1]
    else:  # K N ln(ratio) has curvature near one in each variable, which is where SLSQP's estimate starts
        scale = len(first)
        x = minimize(
            lambda x: (-scale * np.log(model(x)[0][0] + 1e-300), -scale * model(x)[1][0] / (model(x)[0][0] + 1e-300)),
            first,
            jac=True,
            method="SLSQP",
            bounds=bounds,
            constraints={"type": "ineq", "fun": lambda x: model(x)[2], "jac": lambda x: model(x)[3]},
            options=options | {"ftol": scale * tolerance},
        ).x
    shares = np.maximum(np.exp(x) if log_powers else x, 0.0).reshape(n_users, n_blocks)
    return shares / np.maximum(1.0, shares.sum(axis=1, keepdims=True)) * budget_w
