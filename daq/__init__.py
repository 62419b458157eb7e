"""Devices and amplifiers."""
