"""G-clamp's files, put together byte by byte as section 13 of its manual describes them."""

import struct

import numpy as np


def singles(order, *values):
    return struct.pack(f"{order}{len(values)}f", *values)


def array(order, prefixed, values):
    return struct.pack(f"{order}i", len(values)) * prefixed + np.asarray(values, f"{order}f4").tobytes()


def pair(order, prefixed, v, i):
    return array(order, prefixed, v) + array(order, prefixed, i)


def ivb(sweeps, rate=10_000, order=">", prefixed=False):
    head = singles(order, len(sweeps), 7, 7, 7, 7, 1e3 * len(sweeps[0][0]) / rate, rate, 150)
    return head + b"".join(pair(order, prefixed, *sweep) for sweep in sweeps)


def gth(sweeps, rate=10_000, order=">", prefixed=False, strengths=None):
    head = singles(order, 9) + b"s\xe9ul.evt " + singles(order, len(sweeps), 32, 32, 1000, 0, rate)
    trials = zip(strengths or [16] * len(sweeps), sweeps, strict=True)
    return head + b"".join(singles(order, g) + pair(order, prefixed, *sweep) for g, sweep in trials)


def gai(sweeps, rate=10_000, order=">", prefixed=False):
    ((v, i),) = sweeps
    head = singles(order, 5) + b"a.gtf" + singles(order, 1 / rate, 7, 3, len(v))
    return head.ljust(512, b"\0") + pair(order, prefixed, v, i)


def stp(sweeps, rate=10_000, order=">", prefixed=False):
    ((v, i),) = sweeps
    seconds = (pair(order, prefixed, v[at : at + rate], i[at : at + rate]) for at in range(0, len(v), rate))
    return struct.pack(f"{order}4d", 1, 2, rate, rate) + b"".join(seconds)
