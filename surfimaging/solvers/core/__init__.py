"""Core pathways: the few compact rank-one terms that stand a test against shuffled scores."""
