"""From rows to flights. A flight's two *ends* are its departure and its arrival."""
