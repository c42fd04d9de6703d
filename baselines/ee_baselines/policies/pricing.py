"""Interference pricing from the neighbour reports."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from ee_baselines.policies.base import BuiltInPolicy, Rows
from ee_baselines.policies.local import within_budget_w
from ee_baselines.tasks import Task
from ee_gym import formulas
from ee_gym.formulas import Array
from ee_gym.interface import LocalView
from ee_gym.neighbours import News

_TRIED_SHARES = 10 ** (-np.array([0, 2, 5, 9, 14, 20, 28, 38]) / 10)  # of the most power that could pay its price
_TINY = 1e-30
_MAX_LOG_ODDS = 50.0


@dataclasses.dataclass(frozen=True)
class ContentionParameters:
    """The numbers of `giving_way` and `expected_interference`."""

    challenge: float
    tenure: float
    rank_weight: float
    reach: float
    exposure: float
    floor_db: float
    trust: float


@dataclasses.dataclass(frozen=True)
class _PricingNumbers(ContentionParameters):
    """The docstring of `Pricing` gives the formulas."""

    price_db: float
    harm_weight: float
    entry_nats: float
    inertia: float
    first_snr_db: float


class Pricing(BuiltInPolicy):
    """Each link takes the power at which its own rate most exceeds a price and the rate that its neighbours lose.

    That alone would keep the first link of a cell on for ever, and make two that collide both leave. So a link
    discounts each neighbour by the odds that it gives way. Powers are shares of the full power, and rates in nats.

    It tries eight powers p, from its full power, or one over the price if that is less, down to 38 dB below, and stays
    off unless a profit is positive. The sum is over the neighbours that it disturbs most::

        profit = ln(1 + SINR at the expected interference) − price · p − harm_weight · Σ stay_j · (rate that j loses)

    - **Price**: 10^(`price_db`/10) over the full power for a rate objective, and over the circuit power otherwise.
    - **stay_j** = 1 / (1 + e^d), with d = `challenge` + `tenure` if the link was on + `rank_weight` ln(own SNR / j's) +
      `reach` ln min(1, gain to j / j's SNR) + `exposure` ln(gain from j / own SNR).
    - **Expected interference**: L · (measured now / T)^(`trust` + (1 − `trust`) L / T). T is `floor_db` plus what the
      disturbing neighbours made in the last slot, and L the same with each weighted by stay_j.
    - A link that was off needs a profit of `entry_nats`. One that was on keeps `inertia` of its last power, in dB.
    - In the first slot only links whose SNR at full power passes `first_snr_db` may send.

    It has no memory and ignores rate targets. Its defaults suit `Cellular-v0`; elsewhere, set `first_snr_db` and tune.
    """

    def __init__(self, task: Task, **numbers: float) -> None:
        super().__init__(task)
        self.numbers = _PricingNumbers(**numbers)
        self.counts_energy = task.solver_objective.counts_energy

    def act(self, observations: Rows) -> Rows:
        observations = self.agent_rows(observations)
        view, news = self.interface.local_view(observations), self.interface.news_view(observations)
        powers_w = self._shares(view, news) * view.full_power_w[..., None]
        return self.interface.agent_action_for(within_budget_w(powers_w, view), view)

    def _shares(self, view: LocalView, news: News) -> Array:
        numbers, full_w = self.numbers, view.full_power_w[..., None]
        snr, last = view.gain * full_w, view.last_power_w / full_w
        price = 10 ** (numbers.price_db / 10) * (full_w / view.circuit_power_w[..., None] if self.counts_energy else 1)
        tried = np.multiply.outer(_TRIED_SHARES, np.minimum(np.ones(snr.shape), 1 / price))
        staying = 1 / (1 + np.exp(np.minimum(giving_way(numbers, news, snr, last > 0), _MAX_LOG_ODDS)))
        heard = expected_interference(numbers, view, news, staying)
        sinr = formulas.sinr(snr, snr * view.inverse_max_sinr, tried, heard)
        profit = np.log1p(sinr) - price * tried - numbers.harm_weight * self._harm(view, news, staying, last, tried)
        best = np.take_along_axis(tried, profit.argmax(axis=0)[None], axis=0)[0]
        best *= np.where(last > 0, last / best, 1.0) ** numbers.inertia
        # Before any news all would enter at once, so only the strong do.
        admitted = (news.gain > 0).any(axis=-2) | (last > 0) | (snr > 10 ** (numbers.first_snr_db / 10))
        return best * (admitted & (profit.max(axis=0) > numbers.entry_nats * (last == 0)))

    def _harm(self, view: LocalView, news: News, staying: Array, last: Array, tried: Array) -> Array:
        """The rate that the disturbed neighbours lose at each tried power."""
        signal, rest, leak = victims(view, news, last)
        lost = np.log1p(signal / rest) - np.log1p(signal / (rest + leak * tried[..., None, :]))
        return (staying[..., self.interface.neighbours :, :] * lost).sum(axis=-2)


def giving_way(numbers: ContentionParameters, news: News, snr: Array, was_sending: NDArray[np.bool_]) -> Array:
    """(..., 2n, N): the log-odds that each neighbour stops sending if this link sends."""
    snr, theirs = snr[..., None, :], news.gain + _TINY
    return (
        numbers.challenge
        + numbers.tenure * was_sending[..., None, :]
        + numbers.rank_weight * np.log(snr / theirs)
        + numbers.reach * np.log(np.clip(news.leak_out / theirs, _TINY, 1.0))
        + numbers.exposure * np.log(news.leak_in / snr + _TINY)
    )


def expected_interference(numbers: ContentionParameters, view: LocalView, news: News, staying: Array) -> Array:
    """What the reports leave of the interference, corrected by what the link measures now, over the noise."""
    disturbing, floor = np.s_[..., : news.gain.shape[-2] // 2, :], 10 ** (numbers.floor_db / 10)
    made = news.leak_in[disturbing] * news.power_share[disturbing]
    told, left = floor + made.sum(axis=-2), floor + (made * staying[disturbing]).sum(axis=-2)
    # The measurement says little of what is left, if most of it comes from links that are to leave.
    weight = numbers.trust + (1 - numbers.trust) * left / told
    return left * (view.gain / view.mu / told) ** weight


def victims(view: LocalView, news: News, last: Array) -> tuple[Array, Array, Array]:
    """Each disturbed neighbour's signal, all that it hears but this link, and this link's gain there at full power.

    Their SINR ceiling is taken as one's own.
    """
    disturbed = np.s_[..., news.gain.shape[-2] // 2 :, :]
    gain, leak = news.gain[disturbed], news.leak_out[disturbed]
    signal = gain * news.power_share[disturbed]
    rest = np.maximum(gain / (news.mu[disturbed] + _TINY) - leak * last[..., None, :], 1.0)
    return signal, rest + signal * view.inverse_max_sinr[..., None, :], leak
