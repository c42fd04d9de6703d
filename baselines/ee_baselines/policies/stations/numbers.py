"""The parameters of the base stations' heuristics."""

from ee_baselines.policies.numbers import ContinuousNumber, FreeNumber

CELL_DTX = {
    "cycle_slots": FreeNumber(10, (2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 18, 20, 24, 32, 40), 1, 100_000),
    "on_share": FreeNumber(0.5, (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1), 0, 1),
    "backoff_db": FreeNumber(6, tuple(range(0, 25, 2)), 0, 200),
}
_THRESHOLD_WEIGHTS = {
    "pick": {"rate": 0.3, "load": 0.3, "backlog": 0, "geometry": 0, "snr": 0, "threat": 0},
    "send": {"bias": -0.9, "rate": 0.4, "load": 0.6, "backlog": 0, "geometry": 0, "snr": 0, "threat": 0, "alarm": 0.3}
    | {"awake": 0.6, "rested": 0, "waiting": 0.1, "busy": 0, "harm": 0, "their_urgency": 0},
    "power": {"bias": 0, "rate": 0, "load": 0.4, "backlog": 0, "geometry": 0, "snr": -0.6, "threat": 0, "urgency": 0}
    | {"awake": 0, "waiting": 0, "busy": 0, "harm": 0, "their_urgency": 0},
}
THRESHOLD = {
    f"{part}_{feature}": ContinuousNumber(float(default), 0.2, -100, 100)
    for part, weights in _THRESHOLD_WEIGHTS.items()
    for feature, default in weights.items()
} | {"margin_db": ContinuousNumber(6.0, 3, -30, 100)}
MAX_WEIGHT = {
    "worth": ContinuousNumber(-1.0, 0.5, -20, 20),
    "urgency": ContinuousNumber(1.5, 0.7, -20, 20),
    "alarm": ContinuousNumber(1.5, 0.7, -20, 20),
    "backlog": ContinuousNumber(0.3, 0.3, -20, 20),
    "hardship": ContinuousNumber(0.5, 0.4, -20, 20),
    "awake_cost": ContinuousNumber(0.5, 0.3, -20, 100),
    "wake_cost": ContinuousNumber(1.5, 0.6, -20, 100),
    "rest_cost": ContinuousNumber(0.0, 0.4, -20, 100),
    "load_cost": ContinuousNumber(1.0, 0.4, 0, 100),
    "finish_bonus": ContinuousNumber(0.3, 0.3, 0, 100),
}
