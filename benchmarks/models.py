"""The experiments that the benchmarks share."""

from typing import Any

import numpy as np

Table = dict[str, Any]

# Hodgkin and Huxley's membrane, 0.0001 cm².
SQUID: Table = {
    "type": "model",
    "capacitance": 100,
    "v0": -65,
    "electrodes": {"drive": {"type": "constant", "amplitude": 1000}},
    "currents": {
        "leak": {"type": "leak", "g": 30, "reversal": -54.3},
        "na": {
            "type": "gated",
            "g": 12_000,
            "reversal": 50,
            "gates": {
                "m": {"power": 3, "alpha": "0.1*(V+40) / (1-exp(-(V+40)/10))", "beta": "4*exp(-(V+65)/18)"},
                "h": {"alpha": "0.07*exp(-(V+65)/20)", "beta": "1 / (1+exp(-(V+35)/10))"},
            },
        },
        "k": {
            "type": "gated",
            "g": 3600,
            "reversal": -77,
            "gates": {"n": {"power": 4, "alpha": "0.01*(V+55) / (1-exp(-(V+55)/10))", "beta": "0.125*exp(-(V+65)/80)"}},
        },
    },
}
CHEMICAL: Table = {"type": "chemical", "g": 0.5, "reversal": 0, "tau": 10, "v_threshold": -20, "v_slope": 25}
SIX_CONDUCTANCES = ("bullfrog-na", "bullfrog-k", "bullfrog-m", "gclamp-leak", "dopamine-a", "bullfrog-a")


def random_pairs(cells: int, inputs: int) -> list[list[int]]:
    """[pre, post], counted from 1."""
    random = np.random.default_rng(0)
    return [[int(pre) + 1, post + 1] for post in range(cells) for pre in random.choice(cells, inputs, replace=False)]


def squid_network(cells: int, inputs: int, duration_ms: float, rate_hz: float = 40_000) -> Table:
    """Coupled cells get different drives. In step, they would flatter a processor's caches and branch prediction."""
    population = {
        "count": cells,
        "distribution": "uniform",
        "spread": {"electrodes.drive.amplitude": 100 * (inputs > 0)},
    }
    connections = {"rule": "list", "pairs": random_pairs(cells, inputs)}
    return {
        "rate": rate_hz,
        "settings": {"duration": duration_ms, "record": ["axon_1.V"]},
        "cells": {"axon": SQUID | {"population": population}},
        "synapses": {"s": CHEMICAL | {"pre": "axon", "post": "axon", "connections": connections}} if inputs else {},
    }
