"""Repeated shots: which traces they are, how they are aligned, and how they are summed."""
