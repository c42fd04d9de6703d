"""One slot's schedule with traffic: who sends, and how loudly, for the most worth less energy.

The shipped agents that set its weights were trained with this search, so a change to it moves their scores.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ee_baselines.solvers.problem import problems_of, rate_of, sinr_for_rate, sinr_of, to_watts
from ee_baselines.solvers.water_filling import power_at_depth
from ee_gym import Network, formulas
from ee_gym.compiling import compiled, inner_kernel
from ee_gym.formulas import LN2, Array
from ee_gym.traffic.observed import QueueView

_STARTS, _SWEEPS, _SETTLING_PASSES = 3, 3, 12
_SPARE = 1.002  # on the SINR that empties a queue: a few bits left over would cost another slot awake
# Rows of a table with a column for each user. Bits are in units of what 1 bit/s/Hz carries, powers in budgets.
_WORTH, _PRICE, _NEED, _DUE, _AWAKE, _FINISH, _BUDGET, _ROOM, _NEED_SINR, _POWER, _HEARD, _ALONE, _BEST, _NET = range(
    14
)
_power_for_sinr = inner_kernel(formulas.power_for_sinr)


class Weights(NamedTuple):
    """What sending is worth to each user, each (…, B, K). Leading axes are several tries on the same networks.

    Attributes:
        worth_j_per_bit: of a bit that could still wait. One that cannot is worth the loss price.
        awake_j: the charge for sending at all.
        finish_j: the bonus for emptying the queue.
    """

    worth_j_per_bit: Array
    awake_j: Array
    finish_j: Array


def schedule(net: Network, queue: QueueView, weights: Weights, price_j_per_bit: float, slot_s: float) -> Array:
    """Return powers (…, B, K, N) in W for networks (B,), by a coordinate search from up to three starts.

    Several sub-bands are filled one after the other, each with an even share of the budget that is left.
    """
    problems, unit_bits = problems_of(net, "gee"), queue.bits_per_rate
    table = np.zeros((*weights.awake_j.shape[:-1], _NET + 1, net.n_users))
    table[..., _WORTH, :] = np.minimum(weights.worth_j_per_bit, price_j_per_bit) * unit_bits
    table[..., _PRICE, :], table[..., _BUDGET, :] = price_j_per_bit * unit_bits, problems.draw * slot_s
    table[..., _NEED, :], table[..., _DUE, :] = queue.backlog_bits / unit_bits, queue.queued_bits[..., 0] / unit_bits
    table[..., _AWAKE, :], table[..., _FINISH, :] = weights.awake_j / net.n_blocks, weights.finish_j
    tables = table.reshape(-1, *table.shape[-2:])
    shares = np.zeros((len(tables), net.n_blocks, net.n_users))
    _schedule_batch(problems.signal, problems.leak, tables, shares, np.zeros((2, net.n_users), np.int64))
    tries = [to_watts(net, each) for each in shares.reshape(-1, *problems.signal.shape)]
    return np.reshape(tries, (*weights.awake_j.shape, net.n_blocks))


@compiled
def _schedule_batch(signals: Array, leaks: Array, tables: Array, shares: Array, marks: NDArray[np.int64]) -> None:
    n_tries, n_blocks, n_users = shares.shape
    for attempt in range(n_tries):
        table, row = tables[attempt], attempt % len(signals)
        for block in range(n_blocks):
            signal, leak = signals[row, block], leaks[row, block]
            for k in range(n_users):
                left = 1.0
                for earlier in range(block):
                    left -= shares[attempt, earlier, k]
                table[_ROOM, k] = left / (n_blocks - block)
                table[_NEED_SINR, k] = _SPARE * sinr_for_rate(min(table[_NEED, k], 64.0))
            _search(signal, leak, table, marks[0], marks[1])
            for k in range(n_users):
                shares[attempt, block, k] = power = table[_BEST, k]
                heard = _heard(leak, table, _BEST, k)
                rate = rate_of(sinr_of(signal[k], leak[k, k], power, heard))
                table[_NET, k] += _gain(signal, leak, table, k, power, heard) - (0.0 if power else table[_AWAKE, k])
                table[_NEED, k], table[_DUE, k] = max(0.0, table[_NEED, k] - rate), max(0.0, table[_DUE, k] - rate)
        for k in range(n_users if n_blocks > 1 else 0):  # the blocks together must pay the whole charge
            for block in range(n_blocks if table[_NET, k] <= 0 else 0):
                shares[attempt, block, k] = 0.0


@inner_kernel
def _search(signal: Array, leak: Array, table: Array, order: NDArray[np.int64], finishing: NDArray[np.int64]) -> None:
    """Leave the best powers of one sub-band in row `_BEST`. Only a user that gains when alone can gain at all."""
    count = 0
    for k in range(len(signal)):
        table[_POWER, k], table[_BEST, k], table[_HEARD, k] = 0.0, 0.0, 1.0
        table[_ALONE, k] = _best_move(signal, leak, table, order, 0, finishing, k)[0] if table[_NEED, k] > 0 else 0.0
        if table[_ALONE, k] > 0:
            place, count = count, count + 1
            while place and table[_ALONE, order[place - 1]] < table[_ALONE, k]:
                order[place], place = order[place - 1], place - 1
            order[place] = k
    best = 0.0
    for start in range(min(count, _STARTS)):
        for at in range(count):
            table[_POWER, order[at]], table[_HEARD, order[at]], finishing[order[at]] = 0.0, 1.0, 0
        for move in range(count * min(count, _SWEEPS)):
            k = order[(start + move) % count]
            _, table[_POWER, k], finishing[k] = _best_move(signal, leak, table, order, count, finishing, k)
            _settle(signal, leak, table, order, count, finishing)
        for _ in range(_SETTLING_PASSES):
            if _settle(signal, leak, table, order, count, finishing) < (_SPARE - 1) / 10:
                break
        total, everyone_sends = 0.0, True
        for at in range(count):
            total += _gain(signal, leak, table, order[at], table[_POWER, order[at]], table[_HEARD, order[at]])
            everyone_sends &= table[_POWER, order[at]] > 0
        if total > best:
            best = total
            for at in range(count):
                table[_BEST, order[at]] = table[_POWER, order[at]]
        if everyone_sends:  # then no other start can change who does
            break


@inner_kernel
def _best_move(
    signal: Array, leak: Array, table: Array, order: NDArray[np.int64], count: int, finishing: NDArray[np.int64], k: int
) -> tuple[float, float, int]:
    """The best of a few powers for user k: the total that it gives, the power, and whether that empties k's queue."""
    heard, harm = table[_HEARD, k], 0.0
    for at in range(count):
        j = order[at]
        if j != k and table[_POWER, j] > 0:
            sinr = sinr_of(signal[j], leak[j, j], table[_POWER, j], table[_HEARD, j])
            slope = table[_WORTH, j] / LN2 * sinr / (1 + sinr) * (1 - sinr * leak[j, j] / signal[j])
            harm += (table[_BUDGET, j] * table[_POWER, j] if finishing[j] else slope) * leak[j, k] / table[_HEARD, j]
    emptying = _power_for(signal, leak, k, table[_NEED_SINR, k], heard)
    best, best_power = -np.inf, 0.0
    for option in range(6 if table[_DUE, k] > 0 else 4):
        if option < 2:
            power = emptying if option else 0.0
        elif option == 5:
            power = _power_for(signal, leak, k, sinr_for_rate(min(table[_DUE, k], 64.0)), heard)
        else:  # water-filling: priced for the harm, blind to it, and for the bits that are due
            worth = table[_PRICE, k] if option == 4 else table[_WORTH, k]
            level = worth / (LN2 * (table[_BUDGET, k] + (0.0 if option == 3 else harm)))
            mu = signal[k] / heard
            power = power_at_depth(max(0.0, mu * level - 1), mu, leak[k, k] / signal[k])[0]
        if option > 1 and (power <= 0 or power >= emptying or (option == 3 and harm == 0)):
            continue
        power = min(power, table[_ROOM, k])
        total = _gain(signal, leak, table, k, power, heard)
        for at in range(count):
            j = order[at]
            if j != k and table[_POWER, j] > 0:
                there = table[_HEARD, j] + leak[j, k] * (power - table[_POWER, k])
                gain = _gain(signal, leak, table, j, table[_POWER, j], there)
                if finishing[j]:  # it would answer with more power
                    answer = min(_power_for(signal, leak, j, table[_NEED_SINR, j], there), table[_ROOM, j])
                    gain = max(
                        gain,
                        _gain(signal, leak, table, j, answer, there)
                        - _harm_of(signal, leak, table, j, k, power, answer),
                    )
                total += gain
        if total > best:
            best, best_power = total, power
    return best, best_power, int(best_power == emptying)


@inner_kernel
def _harm_of(signal: Array, leak: Array, table: Array, j: int, k: int, power: float, answer: float) -> float:
    """The worth of the rate that user k, at `power`, loses when user j moves to `answer`."""
    there = table[_HEARD, k] + leak[k, j] * (answer - table[_POWER, j])
    before = rate_of(sinr_of(signal[k], leak[k, k], power, table[_HEARD, k]))
    return table[_WORTH, k] * (before - rate_of(sinr_of(signal[k], leak[k, k], power, there)))


@inner_kernel
def _settle(
    signal: Array, leak: Array, table: Array, order: NDArray[np.int64], count: int, finishing: NDArray[np.int64]
) -> float:
    """Let the users that empty their queues follow the interference once. Return the largest relative move."""
    moved = 0.0
    for at in range(count):
        k = order[at]
        if finishing[k]:
            power = min(
                _power_for(signal, leak, k, table[_NEED_SINR, k], _heard(leak, table, _POWER, k)), table[_ROOM, k]
            )
            moved, table[_POWER, k] = max(moved, abs(power / table[_POWER, k] - 1)), power
    for at in range(count):
        table[_HEARD, order[at]] = _heard(leak, table, _POWER, order[at])
    return moved


@inner_kernel
def _heard(leak: Array, table: Array, powers: int, k: int) -> float:
    heard = 1.0
    for j in range(len(leak)):
        heard += 0.0 if j == k else leak[k, j] * table[powers, j]
    return heard


@inner_kernel
def _power_for(signal: Array, leak: Array, k: int, sinr: float, heard: float) -> float:
    inverse_max_sinr = leak[k, k] / signal[k]
    return _power_for_sinr(sinr, signal[k] / heard, inverse_max_sinr) if sinr * inverse_max_sinr < 1 else np.inf


@inner_kernel
def _gain(signal: Array, leak: Array, table: Array, k: int, power: float, heard: float) -> float:
    """The worth of what user k sends, less its energy, in J."""
    if power <= 0:
        return 0.0
    rate = rate_of(sinr_of(signal[k], leak[k, k], power, heard))
    worth = table[_WORTH, k] * min(rate, table[_NEED, k]) + (table[_PRICE, k] - table[_WORTH, k]) * min(
        rate, table[_DUE, k]
    )
    finish = table[_FINISH, k] if rate >= table[_NEED, k] else 0.0
    return worth + finish - table[_AWAKE, k] - table[_BUDGET, k] * power
