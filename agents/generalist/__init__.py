"""One agent for any instance, trained on `GroundHoldingFamily-v1`."""
