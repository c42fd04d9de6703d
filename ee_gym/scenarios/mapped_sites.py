"""Users on the points of a radio map: where they fall, where they may walk, and their mean gains."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ee_gym.errors import InputError, check_number
from ee_gym.formulas import Array
from ee_gym.maps import GainMap
from ee_gym.scenario import Backdrop, Drop, Walk
from ee_gym.streams import Streams

_REACH = 0.75  # of the map's spacing: a little more than from a grid square's middle to its corner


class MappedSites:
    """Users fall uniformly on the points that some station reaches. A user's `cell` is its strongest station."""

    def __init__(self, radio_map: GainMap, extra_loss_db: float) -> None:
        self._map, self.n_stations = radio_map, radio_map.gain.shape[1]
        self._share = 10 ** (-check_number("extra_loss_db", extra_loss_db, 0, 200) / 10)
        self.stations_m = None if radio_map.points_m is None else radio_map.stations_m

    def drop(self, random: Streams, n_users: int) -> Drop:
        """As for `Hexagons`."""
        point = random.uniform(0, len(self._map.gain), n_users).astype(np.int64)
        drop = {"point": point, "cell": self._map.gain[point].argmax(axis=-1), "gain": self._gain_at(point)}
        return drop if self._map.points_m is None else drop | {"users_m": self._map.points_m[point]}

    def large_scale(self, drop: Drop) -> Drop:
        """A user has the gains of the map's nearest point."""
        point = self._tree.query(drop["users_m"])[1]
        return {"point": point, "gain": self._gain_at(point)}

    def describe_walk(self) -> Walk:
        """As for a scenario."""
        if self._map.points_m is None:
            raise InputError("speed_m_s needs the positions of the radio map's points: give them as points_m.")
        return Walk()

    def may_stand(self, drop: Drop, users_m: Array) -> NDArray[np.bool_]:
        """A user stays on the map, and where its own station is the strongest, since there is no handover."""
        distance_m, point = self._tree.query(users_m)
        return (distance_m <= self._reach_m) & (self._map.gain[point].argmax(axis=-1) == drop["cell"])

    def backdrop(self) -> Backdrop | None:
        """As for a scenario."""
        points_m = self._map.points_m
        return None if points_m is None else Backdrop(points_m, self._map.best_gain_db, self._map.credit)

    def _gain_at(self, point: NDArray[np.int64]) -> Array:
        return self._map.gain[point].astype(np.float64) * self._share

    @functools.cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self._map.points_m)

    @functools.cached_property
    def _reach_m(self) -> float:
        return _REACH * float(np.median(self._tree.query(self._map.points_m, k=2)[0][:, 1]))
