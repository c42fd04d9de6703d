"""Experiments: the command line, the leaderboard, the paper's studies, training, and other frameworks."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ee_train.sweeps.api import sweep as sweep

SHIPPED_AGENT = "ppo"
LOOKAHEAD = "learned-lookahead"  # the name of `ppo` where it takes no policy-gradient step
AGENT_DESCRIPTIONS = {
    SHIPPED_AGENT: "ee-gym's own policy-gradient agent, whose network is built for power control",
    LOOKAHEAD: "A copy of max-weight, with a learned critic that picks among nearby schedules",
    "ppo-mlp": "Stable-Baselines3's PPO with an MLP, on the team's reward",
    "dqn": "Stable-Baselines3's DQN on power levels, with difference rewards",
    "mappo": "BenchMARL's MAPPO: one MLP for all agents, and a central critic",
    "ippo": "BenchMARL's IPPO: one MLP for all agents, and a critic that sees one of them",
    "gnn": "A graph neural network, trained by gradient ascent on the reward",
}
SHIPPED_AGENTS = tuple(AGENT_DESCRIPTIONS)


def __getattr__(name: str) -> Any:
    """`sweep` loads on first use, since it needs pandas and Matplotlib."""
    if name != "sweep":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from ee_train.sweeps.api import sweep

    return sweep
