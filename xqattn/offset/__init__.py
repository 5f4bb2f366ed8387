"""Q by offset, azimuth and date."""
