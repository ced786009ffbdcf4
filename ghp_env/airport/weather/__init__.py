"""From rows to observations, and from those to chains."""
