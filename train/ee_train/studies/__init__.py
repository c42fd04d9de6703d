"""The paper's numerical results, computed again: Figures 1–5 and Table II."""
