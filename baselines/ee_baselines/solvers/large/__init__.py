"""Algorithm 1 for many links on one sub-band, without targets: every step costs O(K²) at most."""
