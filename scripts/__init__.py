"""Scripts that make the package data."""
