"""Pickled estimators of version 0.1 look for their pathways' class here."""

from surfimaging.pathway import Pathway

__all__ = ["Pathway"]
