"""Scores on tracks."""

from oracle.scoring.aggregating import Aggregate, aggregate
from oracle.scoring.results import Score
from oracle.scoring.score_file import load_score, save_score
from oracle.scoring.tracks import score

__all__ = ["Aggregate", "Score", "aggregate", "load_score", "save_score", "score"]
