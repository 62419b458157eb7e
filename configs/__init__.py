"""Shipped rigs and example experiments."""
