"""Saving datasets whole or not at all, and opening them again."""
