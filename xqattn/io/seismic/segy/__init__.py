"""SEG-Y and SU files: their layout, headers, samples, time axis and geometry."""
