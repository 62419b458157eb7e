"""Small functions that several kernels call."""

import math


def sigmoid(x: float) -> float:
    return 1 / (1 + math.exp(x))


def relax(x: float, steady: float, time_constants: float) -> float:
    """The exact step of a first-order process."""
    return steady + (x - steady) * math.exp(-time_constants)


def react(x: float, opening: float, closing: float, dt: float) -> float:
    """The exact step of dx/dt = opening (1 - x) - closing x. The sum of the rates must be above zero."""
    return relax(x, opening / (opening + closing), (opening + closing) * dt)
