"""Mateeva's spectral ratios: their errors, their mean by layer, and the scattering in them."""
