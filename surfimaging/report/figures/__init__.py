"""The figures of a report. `surfimaging.plots` is their public face."""
