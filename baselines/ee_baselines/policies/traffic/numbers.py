"""The traffic heuristics' parameters. The defaults suit deadlines of some 16 slots and packets of 1 to 3 slots."""

from ee_baselines.policies.numbers import ContinuousNumber

LAZY = {
    "pace": ContinuousNumber(1.1, 0.3, 0, 10_000),
    "margin_db": ContinuousNumber(1.5, 1, -100, 100),
    "cap_db": ContinuousNumber(-4.0, 4, -200, 200),
}
EAGER = LAZY | {
    "level_db": ContinuousNumber(-1.0, 3, -200, 200),
    "exponent": ContinuousNumber(0.2, 0.2, -5, 5),
    "interference_weight": ContinuousNumber(0.35, 0.2, -5, 5),
    "stretch": ContinuousNumber(0.0, 0.15, -10, 10),
}
THRESHOLD = EAGER | {
    "threshold": ContinuousNumber(-1.1, 0.3, -1e3, 1e3),
    "urgency": ContinuousNumber(0.5, 0.2, -1e3, 1e3),
    "backlog": ContinuousNumber(0.0, 0.2, -1e3, 1e3),
    "rate": ContinuousNumber(1.1, 0.3, -1e3, 1e3),
    "channel": ContinuousNumber(0.2, 0.1, -1e3, 1e3),
    "interference": ContinuousNumber(-0.05, 0.1, -1e3, 1e3),
    "slack": ContinuousNumber(-0.5, 0.3, -1e3, 1e3),
    "finish": ContinuousNumber(0.5, 0.3, -1e3, 1e3),
}
MAX_WEIGHT = {
    "level": ContinuousNumber(3.2, 0.4, -100, 100),
    "urgency": ContinuousNumber(0.8, 0.2, -10, 10),
    "backlog": ContinuousNumber(-0.3, 0.2, -10, 10),
    "slack": ContinuousNumber(0.0, 0.3, -10, 10),
    "channel": ContinuousNumber(0.0, 0.1, -10, 10),
    "rate": ContinuousNumber(0.0, 0.4, -10, 10),
    "crowd": ContinuousNumber(0.0, 0.4, -10, 10),
    "awake": ContinuousNumber(0.5, 0.3, 0, 1e6),
    "wake_up": ContinuousNumber(0.8, 0.3, 0, 1e6),
    "finish": ContinuousNumber(0.5, 0.4, 0, 1e6),
}
