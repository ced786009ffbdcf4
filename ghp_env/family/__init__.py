"""The family env, which draws a new instance for each episode."""
