"""Experiment modules."""
