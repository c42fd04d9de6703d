"""What the agents of `ee_gym/BaseStations-v0` see and do, and how its step is put together from the components."""
