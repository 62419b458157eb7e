"""Measurements on traces."""
