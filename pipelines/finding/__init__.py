"""The benchmark of finding: signal planted in real scans, and who names its place."""
