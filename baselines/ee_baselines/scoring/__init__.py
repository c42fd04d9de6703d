"""Playing a policy on a task and scoring it against the reference."""

# Episodes are played side by side in groups that start at multiples of this. A neural network's rounding
# depends on its batch, so work that is cut at these multiples gives the same numbers as work done in one piece.
EPISODES_PER_GROUP = 25
