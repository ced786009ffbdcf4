"""From rows to flights."""
