"""The state table, and policies that know their cost-to-go."""
