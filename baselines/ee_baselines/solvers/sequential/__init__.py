"""The compiled core of Algorithms 1 and 3: sequential bounds, Dinkelbach's method and the convex program."""
