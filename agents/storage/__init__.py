"""An agent on disk: its record, its weights and its checkpoint. None holds code."""
