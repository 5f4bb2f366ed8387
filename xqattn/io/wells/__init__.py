"""Readers of what is known about a well: logs, picks, tops, check shots and its path."""
