"""Algorithm 1 for many links on one block, without targets: every step costs O(K²) at most."""
