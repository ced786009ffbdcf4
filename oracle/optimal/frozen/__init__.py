"""How a saved policy of cuts decides. Its stored cost holds only while no decision changes."""
