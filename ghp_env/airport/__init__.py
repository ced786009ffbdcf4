"""Instances from real schedules, chains from real weather, and recorded days as paths."""

from ghp_env.airport.chain_file import load_chain, save_chain
from ghp_env.airport.fitting import fit_chain
from ghp_env.airport.importing import import_schedule
from ghp_env.airport.recorded import recorded_paths
from ghp_env.airport.tables.headers import FileHints

__all__ = [
    "FileHints",
    "fit_chain",
    "import_schedule",
    "load_chain",
    "recorded_paths",
    "save_chain",
]
