"""Q by frequency, from vibrator sweeps: Ferguson's method, end to end."""
