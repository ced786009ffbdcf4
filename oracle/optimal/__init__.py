"""The true optimum, or a proven gap to it."""
