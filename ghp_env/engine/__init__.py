"""What the envs are made of: actions, observations, episodes and pictures."""
