"""The tuned rate policy."""
