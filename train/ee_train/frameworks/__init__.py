"""Other people's learners: TorchRL and BenchMARL on the batched simulator, and what they train as policies.

Importing this package imports neither of them.
"""

import os
from typing import TYPE_CHECKING, Any

from ee_train.extras import require

if TYPE_CHECKING:
    from ee_train.frameworks.benchmarl_tasks import BenchmarlTask
    from ee_train.frameworks.torchrl_actors import ActorPolicy
    from ee_train.frameworks.torchrl_envs import TorchRLEnv

__all__ = ["benchmarl_policy", "benchmarl_task", "torchrl_env", "torchrl_policy"]


def torchrl_env(
    task: Any, n_copies: int = 256, *, seed: int = 0, state: bool = True, device: Any = "cpu", **overrides: Any
) -> "TorchRLEnv":
    """Return a task's training problem as one TorchRL environment of batch size [`n_copies`].

    The group `agents` holds `observation`, `action`, `reward` and `("info", "cost")`, each with an axis of K users; a
    central task has one agent. Episodes end by truncation.

    Args:
        task: anything that `ee_baselines.get_task` takes.
        n_copies: networks simulated side by side.
        seed: as for `set_seed`: copy i is the bare simulator under seed + i.
        state: also give the central observation, as `state`.
        device: where the tensors go. The simulator runs on the CPU.
        overrides: keywords for the simulator, such as `credit`, or `power_levels` for discrete actions.
    """
    require("torchrl", "A TorchRL environment")
    from ee_train.frameworks.torchrl_envs import TorchRLEnv

    return TorchRLEnv(task, n_copies, seed, state, device, overrides)


def torchrl_policy(actor: Any, *, env: Any = None, power_levels: int | None = None) -> "ActorPolicy":
    """Return an actor for `torchrl_env` as a policy for `evaluate`, which plays as a deterministic rollout does.

    The actor plays in evaluation mode, and gets its own mode back after each slot. What it writes into the tensordict,
    as a recurrent actor does, comes back to it in the following slot.

    Args:
        actor: a `TensorDictModule` that writes `("agents", "action")`.
        env: the `TransformedEnv` that it was trained in. Copies of its transforms are applied, with `VecNorm` frozen.
        power_levels: needed only for a discrete actor that has no `spec`, when there is no `env`.
    """
    require("torchrl", "A TorchRL policy")
    from ee_train.frameworks.torchrl_actors import ActorPolicy, lost_transform_cautions
    from ee_train.frameworks.torchrl_transforms import TransformedActorPolicy

    if env is not None:
        return TransformedActorPolicy(actor, power_levels, env)
    policy = ActorPolicy(actor, power_levels)
    policy.scoring_cautions = tuple(lost_transform_cautions(actor))
    return policy


def benchmarl_task(task: Any, *, state: bool = True, standardize: bool = False, **overrides: Any) -> "BenchmarlTask":
    """Return a task for BenchMARL's `Experiment`, on `torchrl_env`. Each experiment's seed has episodes of its own.

    Args:
        task: anything that `ee_baselines.get_task` takes.
        state: give a central critic the central observation; otherwise it joins the agents' own.
        standardize: shift and scale the observations by fixed statistics of random play.
        overrides: as for `torchrl_env`. With `power_levels`, on one sub-band, the actions are discrete.
    """
    require("marl", "A BenchMARL task")
    from ee_train.frameworks.benchmarl_tasks import BenchmarlTask

    return BenchmarlTask(task, state, standardize, overrides)


def benchmarl_policy(experiment: "str | os.PathLike[str] | Any") -> "ActorPolicy":
    """Return the policy of a BenchMARL `Experiment`, a checkpoint file, or the last checkpoint in its folder.

    Loading unpickles, and so runs code: load only what you trust.
    """
    require("marl", "A BenchMARL checkpoint")
    from ee_train.frameworks.benchmarl_tasks import load_policy, policy_of

    return load_policy(experiment) if isinstance(experiment, str | os.PathLike) else policy_of(experiment)
