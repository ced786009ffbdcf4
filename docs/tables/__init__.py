"""Scripts that measure the tables in the docs."""
