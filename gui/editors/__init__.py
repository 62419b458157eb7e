"""Editors for networks, scripts and synaptic kinetics."""
