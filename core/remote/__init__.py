"""Commanding and watching a session from another computer."""
