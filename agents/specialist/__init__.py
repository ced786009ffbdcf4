"""An agent for one instance: its features, its networks, and how it acts."""
