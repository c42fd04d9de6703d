"""Train a shared actor with TorchRL, score it, and put it on the board. Usage: python torchrl_ppo.py [SLOTS]"""

import sys

import torch
from tensordict.nn import NormalParamExtractor, TensorDictModule
from torchrl.envs import ExplorationType, set_exploration_type
from torchrl.modules import MLP, ProbabilisticActor, TanhNormal
from torchrl.objectives import ClipPPOLoss

from ee_baselines import evaluate
from ee_train.cli import main as ee_gym_command
from ee_train.frameworks import torchrl_env, torchrl_policy

TASK, COPIES = "d2d-team-v0", 128
OBSERVATION, ACTION, VALUE, GAIN = (("agents", key) for key in ("observation", "action", "value", "advantage"))


def trained(task):
    """What --policy calls, in a process of its own."""
    return torchrl_policy(torch.load("actor.pt", weights_only=False))


if __name__ == "__main__":
    slots, env = int(sys.argv[1]) if len(sys.argv) > 1 else 204_800, torchrl_env(TASK, COPIES, credit="difference")
    env.set_seed(0)
    width, shape = env.observation_spec[OBSERVATION].shape[-1], {key: ("agents", key) for key in ("loc", "scale")}
    layers = torch.nn.Sequential(MLP(width, 2, num_cells=[64, 64]), NormalParamExtractor("biased_softplus_0.3"))
    network = TensorDictModule(layers, [OBSERVATION], list(shape.values()))
    actor = ProbabilisticActor(network, shape, [ACTION], distribution_class=TanhNormal, return_log_prob=True)
    critic = TensorDictModule(MLP(width, 1, num_cells=[64, 64]), [OBSERVATION], [VALUE])
    loss = ClipPPOLoss(actor, critic, entropy_bonus=False)
    loss.set_keys(action=ACTION, value=VALUE, advantage=GAIN, value_target=("next", "agents", "reward"))  # γ = 0
    optimizer = torch.optim.Adam(loss.parameters(), 3e-3)

    for _ in range(slots // (COPIES * env.simulator.episode_length)):
        with torch.no_grad(), set_exploration_type(ExplorationType.RANDOM):
            batch = critic(env.rollout(env.simulator.episode_length, actor).reshape(-1))
            batch[GAIN] = batch["next", "agents", "reward"] - batch[VALUE]
        for rows in torch.cat([torch.randperm(len(batch)) for _ in range(4)]).split(512):
            losses = loss(batch[rows])
            optimizer.zero_grad()
            (losses["loss_objective"] + losses["loss_critic"]).backward()
            optimizer.step()

    torch.save(actor, "actor.pt")
    print(f"Score on tuning episodes: {evaluate(torchrl_policy(actor), TASK, split='tune').score:.3f}")
    row = ["--policy", f"my-ppo={__file__}:trained", "--training-steps", str(slots)]
    ee_gym_command(["leaderboard", "--task", TASK, *row])
