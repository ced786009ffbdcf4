"""The instances that ship, by name."""
