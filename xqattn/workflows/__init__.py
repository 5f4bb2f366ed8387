"""Whole jobs: analyse a well, write its report, run an archive."""
