"""From a file's bytes to rows and cells."""

from ghp_env.airport.tables.headers import FileHints

__all__ = ["FileHints"]
