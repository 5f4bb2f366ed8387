"""Wavelets, Q filters and the layered earth."""
