"""One self-contained HTML page, and its plots as files."""
