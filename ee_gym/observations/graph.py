"""The interference graph in PyTorch Geometric's layout."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ee_gym.arrays import Floats
from ee_gym.errors import InputError, check_integer
from ee_gym.formulas import Array

Graph = dict[str, NDArray[Any]]


def check_central(observations: ArrayLike, width: int) -> None:
    """Refuse the agents' own observations, which do not hold the whole graph."""
    if np.shape(observations)[-1:] != (width,):
        raise InputError(
            f"A graph needs central observations, of shape (…, {width}), got {np.shape(observations)}. "
            'For a per-user task, use task.replace(name, control="central"), or the state() of its environment.'
        )


def interference_graph(nodes: Floats, coded_gains: Array, strengths: Array, max_in_edges: int | None) -> Graph:
    """Join the graphs of a batch into one, with each node's edges in falling order of strength.

    Args:
        nodes: (…, K, F).
        coded_gains: (…, K, K, G), at each node from each node, as in the observation.
        strengths: (…, K, K), by which the edges into a node are ranked.
        max_in_edges: how many of them to keep, or None for all.
    """
    n_nodes = nodes.shape[-2]
    n_kept = n_nodes - 1 if max_in_edges is None else min(check_integer("max_in_edges", max_in_edges, 0), n_nodes - 1)
    gains = coded_gains.reshape(-1, *coded_gains.shape[-3:]).astype(np.float32)
    weakness = np.where(np.eye(n_nodes, dtype=bool), np.inf, -strengths).reshape(-1, n_nodes, n_nodes)
    interferers = weakness.argsort(axis=-1, kind="stable")[..., :n_kept]
    copy, victim, _ = np.indices(interferers.shape).reshape(3, interferers.size)
    interferer = interferers.ravel()
    return {
        "x": nodes.reshape(-1, nodes.shape[-1]),
        "edge_index": np.stack([interferer, victim]) + copy * n_nodes,
        "edge_attr": np.concatenate([gains[copy, victim, interferer], gains[copy, interferer, victim]], axis=-1),
        "batch": np.arange(len(gains)).repeat(n_nodes),
    }
