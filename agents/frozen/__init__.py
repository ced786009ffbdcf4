"""What the networks read. Saved weights depend on it, so a new result needs a new version."""
