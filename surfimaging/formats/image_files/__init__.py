"""Formats of volumes. Each reader gives a `Header`; formats/images.py reads the voxels."""
