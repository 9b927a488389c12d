"""Connectivity matrices, as tools write them, brought to one region order."""
