"""Power models: from the transmit powers to the power that is consumed."""
