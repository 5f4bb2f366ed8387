"""What monitors and surface arrays say of the source, shot by shot."""
