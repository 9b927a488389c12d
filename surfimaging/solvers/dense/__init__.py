"""Models that weigh every feature."""
