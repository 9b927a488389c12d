"""Figures, tables and the HTML page. They draw results and compute none."""
