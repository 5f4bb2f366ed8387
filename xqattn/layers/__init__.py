"""Q by layer: effective, intrinsic, and the errors of each."""
