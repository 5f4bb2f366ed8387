"""Windows, spectra, the Gabor transform and the analytic signal."""
