"""`GroundHoldingFamily-v1`: a new schedule, chain and rules in each episode."""
