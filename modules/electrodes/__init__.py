"""Electrodes."""
