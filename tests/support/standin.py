"""The test's side of the stand-in NI board."""

import numpy as np

_SCALARS = (
    "has_single_point refuses_single_point call_s unplugged fault refusals"
    " resistance_GOhm capacitance_pF mV_per_volt pA_per_volt voltage_pin current_pin loopback_pin"
    " v_mV at_s largest_volts last_mode last_terminal last_range"
)
_BOARD = np.dtype([(name, "f8") for name in _SCALARS.split()] + [("owner", "f8", 2), ("ao", "f8", 2), ("ai", "f8", 16)])
FAULTS = {"late": 1, "overflow": 2, "partial write": 3, "hang": 4, "hard late": 5, "warning": 6}


class StandIn:
    """200 MΩ and 100 pF on ai0 (10 mV/mV), ai1 (1 mV/pA) and ao0 (400 pA/V). ao1 is looped back to ai7."""

    def __init__(self, path):
        self.path = path
        self.state = np.memmap(path, _BOARD, "r+" if path.exists() else "w+", shape=1)
        self.state[:] = 0
        self.set(has_single_point=1, resistance_GOhm=0.2, capacitance_pF=100, mV_per_volt=100, pA_per_volt=400)
        self.set(voltage_pin=0, current_pin=1, loopback_pin=7, ao=[1.5, -2.5])  # outputs are arbitrary at power-up

    def set(self, **fields):
        for name, value in fields.items():
            self.state[name] = value

    def __getitem__(self, name):
        return self.state[name][0].tolist()

    def inject(self, fault):
        self.set(fault=FAULTS[fault])

    def telegraph(self, **pins):
        for pin, volts in pins.items():
            self.state["ai"][0, int(pin[2:])] = volts

    @staticmethod
    def rig(channel=None, **daq):
        return {
            "daq": {"type": "ni-daqmx", "device": "StandIn1", "buffer": "600 ms"} | daq,  # to outlast a stall
            "channels": {"ch1": channel or {"amplifier": "generic"}},
            "inputs": {"loop": {"pin": "ai7"}},
            "outputs": {"aux": {"pin": "ao1"}},
        }
