"""Intrinsic Q by fitting the total wavefield with a model made from the logs."""
