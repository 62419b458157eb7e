"""Offline analyses, for `clampkit analyze`."""
