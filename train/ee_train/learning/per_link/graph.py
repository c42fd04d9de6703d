"""The one network of the per-link agents and of their critic."""

import torch
from torch import Tensor, nn

_MESSAGE_WIDTH = 12


class LinkNetwork(nn.Module):
    """Two hidden layers that every link shares. Between them, links pass messages along any edges."""

    mean: Tensor
    scale: Tensor

    def __init__(self, n_inputs: int, n_edge_kinds: int, width: int, n_outputs: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(n_inputs))
        self.register_buffer("scale", torch.ones(n_inputs))
        self.first, self.second = nn.Linear(n_inputs, width), nn.Linear(width, width)
        if n_edge_kinds:
            self.tell = nn.Linear(width, _MESSAGE_WIDTH)
            self.hear = nn.Linear(n_edge_kinds * _MESSAGE_WIDTH, width, bias=False)
        self.last = nn.Linear(width, n_outputs)
        nn.init.zeros_(self.last.weight)
        nn.init.zeros_(self.last.bias)

    def fit(self, inputs: Tensor) -> None:
        """Fix the inputs' shift and scale from a sample. The floor is for inputs that are constant in it."""
        self.mean.copy_(inputs.flatten(0, -2).mean(0))
        self.scale.copy_(inputs.flatten(0, -2).std(0).clamp(min=0.1))

    def forward(self, inputs: Tensor, edges: Tensor | None) -> Tensor:
        """Map inputs (B, K, …, F) and edges (B, E, K, K) to (B, K, …, outputs)."""
        weight = self.first.weight / self.scale  # standardizing the weights is cheaper than the inputs
        hidden = nn.functional.linear(inputs, weight, self.first.bias - weight @ self.mean).relu_()
        mixed = self.second(hidden)
        if edges is not None:
            told = self.tell(hidden)
            heard = torch.bmm(edges.flatten(1, 2), told.flatten(2)).view(*edges.shape[:2], *told.shape[1:])
            mixed = mixed + self.hear(heard.movedim(1, -2).flatten(-2))
        return self.last(mixed.relu_())
