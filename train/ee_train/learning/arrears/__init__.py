"""The agent for targets with a grace period, on links that hear their neighbours."""
