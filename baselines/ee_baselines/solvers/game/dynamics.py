"""Rounds of best responses, with the step control that lets them settle on several sub-bands."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ee_baselines.solvers.game.response import respond
from ee_baselines.solvers.problem import Problem, assess, copy_into, problem_at
from ee_baselines.solvers.solution import CONVERGED, NOT_CONVERGED
from ee_gym.compiling import by_reference, inner_kernel, lean_kernel
from ee_gym.formulas import Array

_PAPER_TOLERANCE = 1e-4
_WINDOW = 10  # rounds between two looks at the step
_PROGRESS = 0.7  # the share of the residual that a good window leaves
_CIRCLING, _DRIFTING = 0.5, 0.9  # of the distance covered in a window to the length of its path
_LEAST_STEP = 1e-3


class Rules(NamedTuple):
    """How the users take turns and when they stop."""

    sequential: bool
    step: float  # the share of the way to the best response that a user moves
    adaptive: bool
    paper_stopping: bool
    tolerance: float
    max_rounds: int


@by_reference
class _Scratch(NamedTuple):
    response: Array  # (K, N)
    gain: Array  # (N,)
    inverse_max_sinr: Array  # (N,)
    before: Array  # (N, K): the powers at the start of the round
    anchor: Array  # (N, K): the powers at the start of the window
    sinr: Array  # (N, K)
    rates: Array  # (K,)


@inner_kernel
def _play_round(game: Problem, rules: Rules, step: float, power: Array, work: _Scratch) -> float:
    """Move each user towards its best response; return the largest relative distance that one had to it."""
    n_blocks, n_users = power.shape
    copy_into(work.before, power)
    seen, residual = power if rules.sequential else work.before, 0.0
    for user in range(n_users):
        for block in range(n_blocks):
            others = 1.0
            for other in range(n_users):
                if other != user:
                    others += game.leak[block, user, other] * seen[block, other]
            work.gain[block] = game.signal[block, user] / others
            work.inverse_max_sinr[block] = game.leak[block, user, user] / game.signal[block, user]
        response = work.response[user]
        respond(work.gain, work.inverse_max_sinr, game.circuit[user] / game.draw[user], game.target[user], response)
        distance, spent = 0.0, 0.0
        for block in range(n_blocks):
            distance += abs(response[block] - power[block, user])
            spent += response[block]
            power[block, user] = (1 - step) * power[block, user] + step * response[block]
        if not distance <= residual * spent:
            residual = distance / spent if spent > 0 else np.inf
    return residual


@inner_kernel
def _paper_rule_met(budget_w: Array, work: _Scratch) -> bool:
    """The rule of Table II, ‖Δq‖² ≤ 10⁻⁴ ‖q‖² with q = log2(p in W), over the sub-bands in use."""
    change, size = 0.0, 0.0
    for user in range(len(budget_w)):
        for block in range(len(work.gain)):
            new, old = work.response[user, block], work.before[block, user]
            if new > 0 or old > 0:
                change += np.log2(new / old) ** 2
                size += np.log2((new if new > 0 else old) * budget_w[user]) ** 2
    return change <= _PAPER_TOLERANCE * size


@inner_kernel
def _distance(power: Array, earlier: Array) -> float:
    """The sum over users of the distance moved, each relative to the user's own power."""
    total = 0.0
    for user in range(power.shape[1]):
        moved, spent = 0.0, 0.0
        for block in range(power.shape[0]):
            moved += abs(power[block, user] - earlier[block, user])
            spent += max(power[block, user], earlier[block, user])
        total += moved / spent if spent > 0 else 0.0
    return total


@inner_kernel
def _settle(
    game: Problem, rules: Rules, budget_w: Array, power: Array, history: Array, work: _Scratch
) -> tuple[int, int]:
    """Play one game from `power` until it rests; return the status and the number of rounds."""
    step, path, worst, earlier_worst = rules.step, 0.0, 0.0, np.inf
    copy_into(work.anchor, power)
    for done in range(rules.max_rounds):
        if done < len(history):
            history[done] = assess(game, power, work.sinr, work.rates)[0]
        residual = _play_round(game, rules, step, power, work)
        # Both rules look at the whole way to the best response, so a short step cannot pass for rest.
        if _paper_rule_met(budget_w, work) if rules.paper_stopping else residual <= rules.tolerance:
            for user in range(power.shape[1]):
                for block in range(power.shape[0]):
                    power[block, user] = work.response[user, block]
            return CONVERGED, done + 1
        if not rules.adaptive:
            continue
        path, worst = path + _distance(power, work.before), max(worst, residual)
        if (done + 1) % _WINDOW == 0:
            straightness = _distance(power, work.anchor) / path
            if straightness < _CIRCLING and worst > _PROGRESS * earlier_worst:
                step = max(step / 2, _LEAST_STEP)
            elif straightness > _DRIFTING:
                step = min(step * 1.25, 1.0)
            path, worst, earlier_worst = 0.0, 0.0, worst
            copy_into(work.anchor, power)
    return NOT_CONVERGED, rules.max_rounds


@lean_kernel
def _settle_batch(
    games: Problem,
    rules: Rules,
    budget_w: Array,
    shares: Array,
    history: Array,
    outcome: NDArray[np.int64],
    work: _Scratch,
) -> None:
    for row in range(len(shares)):
        game = problem_at(games, row)
        outcome[0, row], outcome[1, row] = _settle(game, rules, budget_w[row], shares[row], history[row], work)
        final = assess(game, shares[row], work.sinr, work.rates)[0]
        for column in range(min(outcome[1, row], history.shape[1] - 1), history.shape[1]):
            history[row, column] = final


def settle_batch(
    games: Problem, rules: Rules, budget_w: Array, shares: Array, width: int
) -> tuple[Array, NDArray[np.int64], NDArray[np.int64]]:
    """Play a flat batch in place from `shares` (batch, N, K); return the GEE's history, statuses and rounds.

    The history has at most `width` columns, the last of which is the final value.
    """
    size, n_blocks, n_users = shares.shape
    gain, inverse_max_sinr = np.empty((2, n_blocks))
    before, anchor, sinr = np.empty((3, n_blocks, n_users))
    work = _Scratch(np.empty((n_users, n_blocks)), gain, inverse_max_sinr, before, anchor, sinr, np.empty(n_users))
    history, outcome = np.empty((size, width)), np.empty((2, size), dtype=np.int64)
    _settle_batch(games, rules, budget_w, shares, history, outcome, work)
    status, rounds = outcome
    return history[:, : rounds.max(initial=0) + 1].copy(), status, rounds
