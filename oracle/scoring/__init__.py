"""Scores on the ladder's tracks."""

from oracle.scoring.tracks import Score, score

__all__ = ["Score", "score"]
