"""Readers of traces: SEG-Y, SU, SEG-2, DAS and ObsPy streams."""
