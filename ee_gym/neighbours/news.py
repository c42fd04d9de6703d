"""What a link is told of its neighbours, and how that is laid out in its observation."""

from typing import Any, NamedTuple

import numpy as np

from ee_gym.arrays import Floats
from ee_gym.formulas import Array
from ee_gym.neighbours.gathering import LINK_PARTS, QUEUE_PARTS, fill_news
from ee_gym.observations.codes import Code
from ee_gym.traffic.observed import QueueCode
from ee_gym.tuples import KeepsAttributes

_CODE_NAMES = ("gain", "mu", "last_power", "last_sinr", "leak", "leak")  # of LINK_PARTS


class News(NamedTuple):
    """The last slot of 2n neighbours: first the n that disturbed this link most, then the n that it disturbs most.

    Each half is in falling order. The first six fields are (…, 2n, N) and free of units; the others are (…, 2n).
    A place without a neighbour, and every place in an episode's first slot, is zero throughout.

    Attributes:
        gain: the neighbour's SNR at its full power, α P̄/σ².
        mu: its μ P̄, the same against the noise and the interference that it met.
        power_share: the power that it sent, as a share of its full power.
        sinr: what that gave.
        leak_in: its interference here at its full power, over this link's noise.
        leak_out: this link's interference there at this link's full power, over the neighbour's noise.
        backlog_bits: what it had left to send; None without traffic.
        pace_bits: the fewest bits a slot that meet the deadlines of those; None without traffic.
    """

    gain: Array
    mu: Array
    power_share: Array
    sinr: Array
    leak_in: Array
    leak_out: Array
    backlog_bits: Array | None = None
    pace_bits: Array | None = None

    @property
    def awake(self) -> np.ndarray:
        """(…, 2n), whether the neighbour sent anything."""
        return self.power_share.sum(axis=-1) > 0

    @property
    def arrears(self) -> Array | None:
        """(…, 2n), the neighbour's virtual queue as a share of its limit, or None. It is not a field of the tuple."""
        return None


class _GraceNews(KeepsAttributes, News):
    arrears: Any = None


class NewsCode:
    """The part `news` is (2n, 6N), in the codes of the link's own parts.

    Traffic adds backlog, pace and awake to each row, and an average-rate constraint the virtual queue.
    """

    def __init__(
        self,
        n_neighbours: int,
        n_blocks: int,
        codes: dict[str, Code],
        queue_code: QueueCode | None,
        grace_slots: int = 0,
    ) -> None:
        self.n_neighbours, self._n_blocks, self._grace_slots = n_neighbours, n_blocks, grace_slots
        self._codes = [codes[name] for name in _CODE_NAMES]
        self._code_table = np.array(self._codes)
        low, high = (np.repeat([getattr(code, end) for code in self._codes], n_blocks) for end in ("low", "high"))
        self._unit_bits = queue_code.unit_bits if queue_code else 0.0
        if queue_code:
            most = queue_code.most_units
            low, high = (
                np.append(low, np.zeros(QUEUE_PARTS)),
                np.append(high, [most * queue_code.deadline_slots, most, 1]),
            )
        if grace_slots:
            low, high = np.append(low, 0.0), np.append(high, 1.0)
        self._blank = low.astype(np.float32)
        self.shapes: dict[str, tuple[int, ...]] = {"news": (2 * n_neighbours, len(low))}
        self.bounds = {"news": (low, high)}

    def fill(
        self,
        out: Floats,
        place: tuple[int, int],
        full_power_w: Array,
        last_rows: Array,
        last_powers: Array,
        slot: np.ndarray,
        qos_reports: Array,
    ) -> None:
        """Write into `out` (B, width). `place` is the first user's column, and the step to the next user's."""
        codes: tuple[Any, ...] = (self.n_neighbours, self._code_table, self._blank)
        fill_news(out, *place, last_rows, last_powers, slot, qos_reports, full_power_w, *codes)

    def view(self, news: Array) -> News:
        """Turn the part (…, 2n, F) back into ratios and bits."""
        size = self._n_blocks
        fields = [code.decode(news[..., at * size : (at + 1) * size]) for at, code in enumerate(self._codes)]
        if self._unit_bits:
            fields += [np.maximum(news[..., LINK_PARTS * size + at], 0.0) * self._unit_bits for at in range(2)]
        if not self._grace_slots:
            return News(*fields)
        with_grace = _GraceNews(*fields)
        with_grace.arrears = np.clip(news[..., -1], 0.0, 1.0)
        return with_grace
