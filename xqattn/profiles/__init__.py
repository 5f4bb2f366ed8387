"""Q by layer, by frequency and by offset."""
