"""A small network that reads piano sound, and whose outputs the note models take as data."""

from amtzoo.evidence.hearing import Evidence, foreign_passages, hear

__all__ = ["Evidence", "foreign_passages", "hear"]
