"""Processes, their messages, and the supervisor that keeps them."""
