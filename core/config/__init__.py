"""Declared parameters, units, the plugin registry, and experiment and rig files."""
