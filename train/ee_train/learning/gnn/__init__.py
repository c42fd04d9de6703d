"""The agent `gnn`: a graph neural network that sets the powers of all links from the whole observed network.

Each link is a node, and all links share the weights, so the same network plays any number of links. It refines the
powers in rounds, as an unfolded algorithm does. In each round, the SINR formula tells every link what the present
powers give it and what its interference costs the others, and the links pass messages along the interference graph.

It is trained without labels and without exploration, by gradient ascent on the slot's reward. Under average-rate
constraints the virtual queues are inputs, as in state-augmented learning (NaderiAlizadeh, Eisen and Ribeiro), and a
critic's value of the queues that the slot leaves is taken off the reward.
"""
