"""The squid network in other simulators. These scripts run in an environment of their own, in a scratch folder.

Each reads `case.json`, builds the network, and then answers every line of input with one run: `RESULT` and a
number, the seconds spent in stepping alone. The first cell's voltage is left in `v.npy`.
"""
