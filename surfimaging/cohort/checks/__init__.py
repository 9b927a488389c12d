"""The checks that suit any kind of scan, and their report."""
