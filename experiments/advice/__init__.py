"""Advice from the present state of the day."""
