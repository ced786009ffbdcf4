"""Lower bounds that let a large search skip actions. They change no cost."""
