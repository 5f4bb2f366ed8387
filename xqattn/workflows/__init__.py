"""Whole jobs: analyse a well, run an archive."""
