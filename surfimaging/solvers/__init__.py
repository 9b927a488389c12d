"""SURF alone: arrays in, arrays out."""
