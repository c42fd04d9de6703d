"""Interference pricing for average-rate constraints."""

import dataclasses
from typing import Any

import numpy as np
from scipy.special import expit

from ee_baselines.policies.base import Rows
from ee_baselines.policies.local import within_budget_w
from ee_baselines.policies.memory import RememberingPolicy
from ee_baselines.policies.pricing import ContentionParameters, expected_interference, giving_way, victims
from ee_baselines.tasks import Task
from ee_gym import formulas
from ee_gym.formulas import Array
from ee_gym.interface import LocalView
from ee_gym.neighbours import News
from ee_gym.transmitters.actions import knock_share

_TRIED_SHARES = (10 ** (-np.array([0, 6, 12, 18, 24, 30, 38]) / 10)).astype(np.float32).reshape(-1, 1, 1)
_PIVOT_SNR = 10**4.5
_TINY = 1e-30


@dataclasses.dataclass(frozen=True)
class _Numbers(ContentionParameters):
    price_db: float
    harm_weight: float
    entry_nats: float
    staying_nats: float
    first_snr_db: float
    top_worth: float
    base_worth: float
    steepness: float
    spill_worth: float
    urgency_nats: float
    boldness: float
    entry_caution_db: float
    hardship: float
    own_claim: float
    their_claim: float
    caution_db: float
    loudness: float
    courtesy: float
    opportunism: float
    knock_from: float
    knock_db: float
    knock_relief_db: float
    knock_odds: float
    patience_nats: float
    horizon_slots: float


class PricingArrears(RememberingPolicy):
    """`pricing`, in which a rate is worth the more, the further behind its user is. Rates are in nats.

    - **Worth.** Rate that drains a virtual queue at a share x of its limit counts 1 + `top_worth` × (`base_worth` +
      exp(−`steepness` (1 − x))) times, scaled by the user's SNR to the power −`hardship`, and `spill_worth` more if
      it spares a shortfall now. A queue adds nothing if it cannot overflow by `horizon_slots` after the
      episode's end.
    - **Scheduling requests.** A silent link with x above `knock_from` sends at the bottom of the power range, which
      puts it in its neighbours' reports. They take it to want `knock_db` below full power, against `knock_relief_db`
      less interference.
    - **Giving way.** The log-odds of `pricing` gain `own_claim` x − `their_claim` x′, and `knock_odds` for a request.
    - **Profit.** A link takes the power at which its worth most exceeds the price, `loudness` ×
      exp(−`boldness` x⁴) × ln(1 + 100 × its share), and what its neighbours lose: by `harm_weight` if they stay, and by
      `courtesy` in any case. It expects `caution_db` more interference than `pricing` does, and `entry_caution_db` more
      if it was not sending.
    - **Entry.** It sends if that profit, plus `opportunism` × ln(its gain over its mean so far) and `urgency_nats` x⁴,
      passes `entry_nats`; `staying_nats` if it was sending, and `patience_nats` less after a request.
    """

    def __init__(self, task: Task, **numbers: float) -> None:
        super().__init__(task)
        self.numbers, self.episode_length = _Numbers(**numbers), task.episode_length
        self.counts_energy = task.solver_objective.counts_energy
        self.knock_share = knock_share(self.interface.power_range_db)

    def act(self, observations: Rows, memory: Any = None) -> Rows:
        interface, numbers, rows = self.interface, self.numbers, self.agent_rows(observations)
        rows = rows.reshape(-1, rows.shape[-1])
        view, news, owed = interface.local_view(rows), interface.news_view(rows), interface.arrears_view(rows)[:, None]
        log_gain = np.log(view.gain).reshape(len(observations), -1)
        luck = (log_gain - memory.means(log_gain)).reshape(view.gain.shape)
        slots_left = np.repeat(self.episode_length - memory.state[:, 0], len(rows) // len(observations))
        harmless = np.maximum(1 - (slots_left[:, None] + numbers.horizon_slots) / interface.grace_slots, 0.0)
        shares = self._shares(view, news, owed, harmless, luck)
        knocks = (shares.sum(axis=-1, keepdims=True) == 0) & (owed > np.maximum(numbers.knock_from, harmless))
        powers_w = (shares + knocks * self.knock_share) * view.full_power_w[:, None]
        return interface.agent_action_for(within_budget_w(powers_w, view), view)

    def _shares(self, view: LocalView, news: News, owed: Array, harmless: Array, luck: Array) -> Array:
        numbers, full_w, disturbed = self.numbers, view.full_power_w[:, None], np.s_[:, self.interface.neighbours :]
        snr, last = view.gain * full_w, view.last_power_w / full_w
        was_sending, has_knocked = last > 2 * self.knock_share, last > 0
        their_owed = np.asarray(news.arrears)[..., None]
        knocking = (news.power_share > 0) & (news.power_share <= 2 * self.knock_share)
        log_odds = giving_way(numbers, news, snr, was_sending) + numbers.knock_odds * knocking
        staying = expit(numbers.their_claim * their_owed - numbers.own_claim * owed[:, None] - log_odds)
        caution_db = numbers.caution_db + numbers.entry_caution_db * ~was_sending
        heard = expected_interference(numbers, view, news, staying) * 10 ** (caution_db / 10)

        wanted = news._replace(
            power_share=np.where(knocking, 10 ** (-numbers.knock_db / 10), news.power_share),
            mu=news.mu * np.where(knocking, 10 ** (numbers.knock_relief_db / 10), 1.0),
        )
        signal, rest, leak = (each.astype(np.float32) for each in victims(view, wanted, last))
        clearing_nats = self.interface.grace_slots * view.min_rate[:, None] * formulas.LN2 + _TINY
        theirs = (their_owed[disturbed], news.gain[disturbed], harmless[:, None], clearing_nats[:, None])
        tried = np.concatenate([np.zeros((1, 1, 1), np.float32), _TRIED_SHARES])[..., None]
        their_worth = self._worth(np.log1p(signal / (rest + leak * tried)), *theirs)
        blame = (numbers.harm_weight * staying[disturbed] + numbers.courtesy).astype(np.float32)
        harm = np.einsum("trjn,rjn->trn", their_worth[0] - their_worth[1:], blame)

        nats = np.log1p(formulas.sinr(snr, snr * view.inverse_max_sinr, _TRIED_SHARES, heard))
        price = 10 ** (numbers.price_db / 10) * (full_w / view.circuit_power_w[:, None] if self.counts_energy else 1)
        profit = self._worth(nats, owed, snr / np.exp(luck), harmless, clearing_nats) - harm
        pressure = (owed > harmless) * owed**4
        profit -= price * _TRIED_SHARES + numbers.loudness * np.exp(-numbers.boldness * pressure) * np.log1p(
            100 * _TRIED_SHARES
        )
        needed = np.where(was_sending, numbers.staying_nats, numbers.entry_nats - numbers.patience_nats * has_knocked)
        # Before any news all would enter at once, so only the strong do.
        admitted = (news.gain > 0).any(axis=-2) | (owed > 0) | (snr > 10 ** (numbers.first_snr_db / 10))
        sends = admitted & (profit.max(axis=0) + numbers.opportunism * luck + numbers.urgency_nats * pressure > needed)
        return _TRIED_SHARES.ravel()[profit.argmax(axis=0)] * sends

    def _worth(self, nats: Array, owed: Array, snr: Array, harmless: Array, clearing_nats: Array) -> Array:
        """What some rates are worth: themselves, and the fall of a potential of the virtual queue."""
        numbers, kind = self.numbers, nats.dtype
        due = np.maximum(owed + 1 / self.interface.grace_slots, harmless)
        weight = numbers.top_worth * clearing_nats * (snr / _PIVOT_SNR + _TINY) ** -numbers.hardship
        cleared = np.minimum(nats / clearing_nats.astype(kind), (due - harmless).astype(kind))
        steep = np.exp(numbers.steepness * (due - 1)) / numbers.steepness
        steep_part = (weight * steep).astype(kind) * (1 - np.exp(-numbers.steepness * cleared))
        spared = np.minimum(nats, (np.maximum(due - 1, 0.0) * clearing_nats).astype(kind))
        return nats + numbers.spill_worth * spared + (weight * numbers.base_worth).astype(kind) * cleared + steep_part
