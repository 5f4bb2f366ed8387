"""Attenuation between two levels, one file for each method."""
