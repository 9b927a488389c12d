"""Predict a clinical score from brain scans with SURF, and show the pathways that carry it."""

__version__ = "0.1.0"
