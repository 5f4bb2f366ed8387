"""Conditioning steps: a VSP goes in and a VSP comes out."""
