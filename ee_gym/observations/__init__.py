"""From the observed channel and the components' state to the numbers that a policy gets."""
