"""Train a message-passing graph neural network (GNN) by gradient ascent on the GEE, and score it.

It trains on 60 links, and then also plays 100 links without retraining. Usage: python train_gnn.py [UPDATES]
"""

import sys

import torch
from torch import nn

from ee_baselines import episode_seeds, evaluate, get_task
from ee_train.learning import TorchNetwork

BATCH, UPDATES = 8, int(sys.argv[1]) if len(sys.argv) > 1 else 3000
WIDTH, LAYERS, MAX_IN_EDGES = 32, 3, 8


def mlp(n_inputs, n_outputs):
    return nn.Sequential(nn.Linear(n_inputs, WIDTH), nn.ReLU(), nn.Linear(WIDTH, n_outputs))


class Gnn(nn.Module):
    """Each link takes the maximum of the messages from its interferers, and of those from the links it disturbs."""

    def __init__(self):
        super().__init__()
        self.embed, self.read_out = mlp(1, WIDTH), mlp(WIDTH, 1)
        self.messages = nn.ModuleList(mlp(2 * WIDTH + 2, WIDTH) for _ in range(LAYERS))
        self.updates = nn.ModuleList(mlp(2 * WIDTH, WIDTH) for _ in range(LAYERS))

    def forward(self, x, edge_index, edge_attr, batch):
        nodes = self.embed(x[:, :1])  # the first feature is the link's own gain
        interferers, victims = edge_index
        ends = torch.cat([victims, interferers])[:, None].expand(-1, WIDTH // 2)
        for message, update in zip(self.messages, self.updates, strict=True):
            sent = message(
                torch.cat([nodes.index_select(0, interferers), nodes.index_select(0, victims), edge_attr], 1)
            )
            along, against = sent.relu().chunk(2, 1)
            heard = [
                torch.zeros(len(x), WIDTH // 2).scatter_reduce(0, places, part, "amax")
                for places, part in zip(ends.chunk(2), (along, against), strict=True)
            ]
            nodes = nodes + update(torch.cat([nodes, *heard], 1))
        return (4 * self.read_out(nodes) - 5).sigmoid()  # each link's share of its budget


def powers_w(task, observations):
    graph = task.interface.graph(observations, max_in_edges=MAX_IN_EDGES)
    shares = gnn(**{name: torch.from_numpy(values) for name, values in graph.items()})
    return shares.view(-1, task.n_users, 1) * torch.tensor(task.interface.full_power_w[:, None], dtype=torch.float32)


@torch.no_grad()
def score_on(task):
    return evaluate(lambda rows: task.interface.action_for(powers_w(task, rows).numpy()), task, episodes=5).score


torch.manual_seed(0)
task, gnn = get_task("cellular-gee-v0"), Gnn()
simulator, optimizer = task.simulator(BATCH), torch.optim.Adam(gnn.parameters())
schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 4e-3, total_steps=max(UPDATES, 20), pct_start=0.1)
for update in range(UPDATES):
    simulator.reset(episode_seeds("train", 0, BATCH, first=update * BATCH))
    gee = TorchNetwork(simulator.network).gee(powers_w(task, simulator.observe()))
    optimizer.zero_grad()
    (-gee.mean() / simulator.reward_scale).backward()
    nn.utils.clip_grad_norm_(gnn.parameters(), 1.0)
    optimizer.step()
    schedule.step()
print(f"Score on 60 links: {score_on(task):.3f}")
print(f"Score on 100 links: {score_on(task.replace('100 links', n_users=100)):.3f}")
