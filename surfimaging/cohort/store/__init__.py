"""Scans put into one tensor, in memory or on disk."""
