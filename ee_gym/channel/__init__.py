"""From time to the true gains: the drop of the users, their movement, and the fading. No action reaches here."""
