"""Fuzzing the parsers: `python -m pipelines.fuzz`."""
