"""The agent for average-rate constraints, on links that get neighbour reports."""
