"""Plots and the parts of the report's page."""
