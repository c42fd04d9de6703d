"""The named tasks. They are frozen: a change that moves a score makes a new version, and the old one stays.

Every keyword is spelled out, so that a new default of an environment cannot move a task.
"""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any

from ee_baselines.tasks.task import Task

_COMMON_V0: dict[str, Any] = {
    "episode_length": 32,
    "csi_delay": 0,
    "correlation": None,
    "max_power_dbm": 20.0,
    "circuit_power_dbm": 10.0,
    "amplifier_efficiency": 1.0,
    "noise_figure_db": 3.0,
    "penalty": 5.0,
    "reward_scale": None,
}
_MIMO_V0 = _COMMON_V0 | {
    "n_users": 5,
    "n_blocks": 1,
    "bandwidth_hz": 1e6,
    "rate_fraction": 0.2,
    "min_rate": None,
    "doppler_hz": 20.0,
    "slot_s": 1e-3,
    "power_range_db": 80.0,
    "n_antennas": 50,
    "receiver": "mrc",
    "bs_impairment": 1e-2,
    "side_m": 700.0,
}
_MULTICELL_V0 = _COMMON_V0 | {
    "n_users": 12,
    "n_blocks": 1,
    "bandwidth_hz": 1e6,
    "rate_fraction": 0.3,
    "min_rate": None,
    "slot_s": 0.1,
    "power_range_db": 90.0,
    "n_cells": 4,
    "n_antennas": 100,
    "side_m": 500.0,
    "edge_margin_m": 50.0,
    "user_impairment": 1e-2,
    "pilot_power_dbm": 20.0,
    "shadowing_db": 4.0,
    "speed_m_s": 1.5,
    "decorrelation_m": 50.0,
}
_RELAY_V0 = _COMMON_V0 | {
    "n_users": 3,
    "n_blocks": 16,
    "bandwidth_hz": 180e3,
    "rate_fraction": 0.2,
    "min_rate": None,
    "doppler_hz": 20.0,
    "slot_s": 1e-3,
    "power_range_db": 80.0,
    "n_stations": 3,
    "n_antennas": 3,
    "min_distance_m": 100.0,
    "max_distance_m": 300.0,
    "station_distance_m": 500.0,
    "relay_power_dbm": 16.0,
}
_D2D_V0 = _COMMON_V0 | {
    "n_users": 10,
    "n_blocks": 1,
    "bandwidth_hz": 1e6,
    "min_rate": 0.5,
    "doppler_hz": 20.0,
    "slot_s": 1e-3,
    "power_range_db": 90.0,
    "spacing_m": 50.0,
    "scatter_m": 20.0,
    "min_distance_m": 10.0,
    "max_distance_m": 20.0,
    "shadowing_db": 4.0,
}
_CELLULAR_V0 = _COMMON_V0 | {
    "episode_length": 50,
    "max_power_dbm": 38.0,
    "circuit_power_dbm": 25.0,
    "noise_figure_db": 0.0,
    "n_users": 60,
    "n_blocks": 1,
    "bandwidth_hz": 1e6,
    "rate_fraction": 0.0,
    "min_rate": None,
    "doppler_hz": 8.3,
    "slot_s": 0.02,
    "power_range_db": 70.0,
    "n_cells": 20,
    "cell_radius_m": 400.0,
    "min_distance_m": 35.0,
    "shadowing_db": 10.0,
    "max_sinr_db": 30.0,
    "neighbours": 5,
}
_SERVED_V0 = _CELLULAR_V0 | {"episode_length": 100, "min_rate": 0.3, "grace_slots": 20}
_HEXAGONS = ("n_cells", "cell_radius_m", "min_distance_m", "shadowing_db")
_CITY_V0 = {key: _SERVED_V0[key] for key in _SERVED_V0 if key not in _HEXAGONS} | {
    "radio_map": "munich",
    "extra_loss_db": 20.0,
}
_SLEEP_V0 = {
    "micro_sleep_share": 0.18,
    "light_sleep_share": 0.08,
    "deep_sleep_share": 0.004,
    "light_wake_up_s": 0.4e-3,
    "deep_wake_up_s": 1.8e-3,
}
_WITH_TRAFFIC_V0 = {"episode_length": 100, "doppler_hz": 100.0}
_MIMO_PACKETS_V0 = {"packet_bits": 12_000, "packets_per_s": 80, "deadline_s": 0.016, "loss_price_j_per_bit": 4e-8}
_D2D_PACKETS_V0 = {"packet_bits": 32_000, "packets_per_s": 60, "deadline_s": 0.016, "loss_price_j_per_bit": 2e-8}
_MIMO_TRAFFIC_V0 = _MIMO_V0 | _WITH_TRAFFIC_V0 | {"rate_fraction": 0.0, "traffic": _MIMO_PACKETS_V0 | _SLEEP_V0}
_D2D_TRAFFIC_V0 = (
    _D2D_V0 | _WITH_TRAFFIC_V0 | {"min_rate": 0.0, "spacing_m": 35.0, "traffic": _D2D_PACKETS_V0 | _SLEEP_V0}
)
_STATION_RADIO_V0 = {
    "n_users": 114,
    "n_blocks": 1,
    "episode_length": 200,
    "slot_s": 5e-3,
    "doppler_hz": 9.9,
    "correlation": None,
    "csi_delay": 0,
    "candidates": 3,
    "neighbours": 3,
    "power_model": "3gpp-cat1-set2",
    "watts_per_unit": 5.0,
    "max_power_dbm": None,
    "power_range_db": 30.0,
    "bandwidth_hz": 20e6,
    "noise_figure_db": 9.0,
    "max_sinr_db": 30.0,
    "extra_loss_db": 10.0,
    "reward_scale": None,
}
_STATION_SITES_V0 = {"n_cells": 19, "site_distance_m": 500.0, "min_distance_m": 35.0, "shadowing_db": 8.0}
_STATION_PACKETS_V0 = {"packet_bits": 400e3, "deadline_s": 0.1, "loss_price_j_per_bit": 1.5e-4}
_DAY_V0 = _STATION_RADIO_V0 | _STATION_SITES_V0 | {"traffic": _STATION_PACKETS_V0 | {"packets_per_s": (1.0, 8.0)}}
_BUSY_V0 = _DAY_V0 | {"traffic": _STATION_PACKETS_V0 | {"packets_per_s": (6.0, 10.0)}}
_STATION_CITY_V0 = _STATION_RADIO_V0 | {
    "radio_map": "munich",
    "traffic": _STATION_PACKETS_V0 | {"packets_per_s": (9.0, 12.0)},
}
_STATIONS_SERVED_V0 = (
    _STATION_RADIO_V0 | _STATION_SITES_V0 | {"episode_length": 400, "min_rate": 0.2, "grace_slots": 20, "penalty": 5.0}
)

_STATIONS = "ee_gym/BaseStations-v0"
_CELLULAR = "ee_gym/Cellular-v0"
_MIMO, _MULTICELL = "ee_gym/MassiveMIMO-v0", "ee_gym/MultiCell-v0"
_RELAY, _D2D = "ee_gym/Relay-v0", "ee_gym/D2D-v0"
_STALE_V0 = _MIMO_V0 | {"doppler_hz": 50.0, "csi_delay": 4}
_GAME_V0 = _MIMO_V0 | {"rate_fraction": 0.1}  # at 15% the equilibrium misses a target in over a tenth of the slots

_TASKS = (
    Task("mimo-gee-v0", _MIMO, _MIMO_V0, "central", "gee", "The paper's GEE problem"),
    Task("mimo-fair-v0", _MIMO, _MIMO_V0, "central", "min_ee", "The paper's minimum-EE problem"),
    Task("mimo-delayed-v0", _MIMO, _STALE_V0, "central", "gee", "The GEE with CSI that is outdated by 4 ms"),
    Task("mimo-team-v0", _MIMO, _MIMO_V0, "per_user", "gee", "The GEE under distributed control"),
    Task("mimo-game-v0", _MIMO, _GAME_V0, "per_user", "own_ee", "The paper's game: each user for its own EE"),
    Task("multicell-team-v0", _MULTICELL, _MULTICELL_V0, "per_user", "gee", "Pilot contamination and impairments"),
    Task("relay-gee-v0", _RELAY, _RELAY_V0, "central", "gee", "OFDMA power allocation on 16 sub-bands"),
    Task("relay-team-v0", _RELAY, _RELAY_V0, "per_user", "gee", "Distributed OFDMA power allocation"),
    Task("d2d-gee-v0", _D2D, _D2D_V0, "central", "gee", "Ten links with strong interference"),
    Task("d2d-team-v0", _D2D, _D2D_V0, "per_user", "gee", "Ten interfering links under distributed control"),
    Task("mimo-traffic-v0", _MIMO, _MIMO_TRAFFIC_V0, "central", "gee", "When to send and when to sleep"),
    Task("d2d-traffic-v0", _D2D, _D2D_TRAFFIC_V0, "central", "gee", "Scheduling ten close links against deadlines"),
    Task("d2d-traffic-team-v0", _D2D, _D2D_TRAFFIC_V0, "per_user", "gee", "Distributed scheduling with deadlines"),
    Task(
        "cellular-rate-team-v0",
        _CELLULAR,
        _CELLULAR_V0,
        "per_user",
        "sum_rate",
        "The sum rate of 60 links with neighbour reports",
        episode_share=0.25,
    ),
    Task(
        "cellular-gee-team-v0",
        _CELLULAR,
        _CELLULAR_V0,
        "per_user",
        "gee",
        "The GEE of 60 links with neighbour reports",
        episode_share=0.25,
    ),
    Task(
        "cellular-transfer-v0",
        _CELLULAR,
        _CELLULAR_V0 | {"n_users": 100},
        "per_user",
        "sum_rate",
        "Trained on 20 links, tested on 100",
        training_kwargs={"n_cells": 10, "n_users": 20},
        episode_share=0.25,
    ),
    Task(
        "cellular-served-team-v0",
        _CELLULAR,
        _SERVED_V0,
        "per_user",
        "gee",
        "The GEE of 60 links under average-rate QoS constraints",
        episode_share=0.25,
    ),
    Task(
        "city-served-team-v0",
        "ee_gym/RadioMap-v0",
        _CITY_V0,
        "per_user",
        "gee",
        "Average-rate QoS constraints: trained in Florence, tested in Munich",
        training_kwargs={"radio_map": "florence"},
        episode_share=0.25,
        held_out=True,
    ),
    Task(
        "cellular-gee-v0",
        _CELLULAR,
        _CELLULAR_V0,
        "central",
        "gee",
        "The GEE of 60 links under central control, for graph neural networks",
        episode_share=0.25,
    ),
    Task(
        "cellular-served-v0",
        _CELLULAR,
        _SERVED_V0,
        "central",
        "gee",
        "The GEE of 60 links under central control, with an average-rate constraint for each",
        episode_share=0.25,
    ),
    Task(
        "stations-day-team-v0",
        _STATIONS,
        _DAY_V0,
        "per_user",
        "gee",
        "Scheduling and sleep of 19 base stations, at the loads of a day",
        episode_share=0.25,
    ),
    Task(
        "stations-busy-team-v0",
        _STATIONS,
        _BUSY_V0,
        "per_user",
        "gee",
        "Scheduling and sleep of 19 base stations in the busy hour",
        episode_share=0.25,
    ),
    Task(
        "stations-city-team-v0",
        _STATIONS,
        _STATION_CITY_V0,
        "per_user",
        "gee",
        "Sleeping base stations: trained in Florence, tested in Munich",
        # Florence carries less traffic. At these loads the baseline loses 2 to 4% of the bits in both cities.
        training_kwargs={"radio_map": "florence", "traffic": {"packets_per_s": (5.0, 8.0)}},
        episode_share=0.25,
        held_out=True,
    ),
    Task(
        "stations-served-team-v0",
        _STATIONS,
        _STATIONS_SERVED_V0,
        "per_user",
        "gee",
        "The GEE of 19 base stations under average-rate targets",
        episode_share=0.125,
    ),
)
TASKS: Mapping[str, Task] = MappingProxyType({task.name: replace(task, parent=task.name) for task in _TASKS})
