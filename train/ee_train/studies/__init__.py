"""Published results, computed again: the paper's Figures 1–5 and Table II, and the table of Nasir and Guo."""
