"""Readers for the data files that users bring."""
