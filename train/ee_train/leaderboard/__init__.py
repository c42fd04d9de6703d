"""The leaderboard: which rows it has, how they are computed, shown, published and checked."""
