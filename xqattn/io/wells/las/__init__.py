"""LAS files: parsing them, reading and repairing logs, and writing results."""
