"""Membrane currents."""
