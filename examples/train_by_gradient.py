"""Train a network by gradient on the objective, with no reinforcement learning, and score it.

Usage: python train_by_gradient.py [UPDATES]
"""

import sys

import torch

from ee_baselines import episode_seeds, evaluate, get_task
from ee_train.learning import TorchNetwork

BATCH, UPDATES = 256, int(sys.argv[1]) if len(sys.argv) > 1 else 1500
task = get_task("mimo-gee-v0")
interface, simulator = task.interface, task.simulator(BATCH)
torch.manual_seed(0)
layers = [
    torch.nn.Linear(interface.observation_space.shape[0], 128),
    torch.nn.ReLU(),
    torch.nn.Linear(128, task.n_users),
]
model = torch.nn.Sequential(*layers)


def powers_w(observations):
    """(B, K, 1), within the budget. The last powers are hidden: in training, every slot is an episode's first."""
    inputs = torch.tensor(observations)
    inputs[:, interface.central_slices["last_power"][0]] = 0
    return (model(inputs) - 3).sigmoid()[..., None] * torch.tensor(interface.full_power_w[:, None], dtype=torch.float32)


@torch.no_grad()
def policy(observations):
    return interface.action_for(powers_w(observations).numpy())


print(f"before: {evaluate(policy, task, episodes=25).score:.3f}")
optimizer = torch.optim.Adam(model.parameters(), 5e-3)
schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, UPDATES)
for update in range(UPDATES):
    simulator.reset(episode_seeds("train", 0, BATCH, first=update * BATCH))
    raised = simulator.network.replace(min_rate=1.1 * simulator.network.min_rate)  # a slot just short earns nothing
    net, powers = TorchNetwork(raised), powers_w(simulator.observe())
    loss = 5 * net.shortfall(powers).mean() - net.gee(powers).mean() / simulator.reward_scale
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()
    schedule.step()
print(f"after: {evaluate(policy, task, episodes=25).score:.3f}")
