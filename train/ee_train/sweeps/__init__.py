"""Sweeps: several policies on one task, at each value of one keyword, as a table and as figures for a paper."""
