"""How a saved rate policy decides. Its stored cost holds only while no decision changes."""
