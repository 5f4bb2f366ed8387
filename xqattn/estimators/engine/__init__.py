"""What all pair methods share: bands, noise, and the mapping of a kernel over pairs."""
