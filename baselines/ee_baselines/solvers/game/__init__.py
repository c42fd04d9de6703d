"""Algorithms 2 and 4: the game in which each user maximizes its own energy efficiency."""
