"""The records that the engine's Python threads share with the loop. Times are in samples unless named."""

from typing import Any

import numba
import numpy as np

from clampkit.core.engine.memory import address_of


def _record(integers: str, floats: str = "") -> Any:
    fields = [(name, np.int64) for name in integers.split()] + [(name, np.float64) for name in floats.split()]
    return numba.from_dtype(np.dtype(fields, align=True))


class Shared:
    """An array of records as Python holds it. `shared["field"]` is a field of the first."""

    def __init__(self, record: Any, count: int = 1, **values: float) -> None:
        self.array = np.zeros(max(count, 1), record.dtype)
        self.address = address_of(self.array)
        for name, value in values.items():
            self.array[name] = value

    def __getitem__(self, name: str) -> Any:
        return self.array[name].item(0)

    def __setitem__(self, name: str, value: float) -> None:
        self.array[name][0] = value

    def field_address(self, name: str, index: int = 0) -> int:
        return address_of(self.array[name][index:])


# `schedule` points at [count, then kernel, first row, rows for each call]; `calling` is the latest first row.
NETWORK = _record("schedule reasons calling", "last_dt_ms")

# `pokes` points at [count, then address, bits for each]. `landed` becomes the first sample that it affects.
# A live edit is refused if the timed edit that `guard` points at has landed meanwhile.
EDIT = _record("pokes guard landed", "position")
EDIT_BYTES = EDIT.size
WAITING, REFUSED = -1, -2

# `events` points at pairs of (position, address); `waves` at triples of (target address, samples, length).
EPISODE = _record(
    "next restart last hold edits edit_count next_edit events event_count next_event waves wave_count"
    " first_sample end_sample",
    "pause length clamp_from clamp_to",
)
NOT_YET = -1

# One channel or spare output as a run uses it. The integers are addresses, but for `kind` and `clipped`.
PORT = _record(
    "kind volts_v volts_i volts_out measured injected driven current wanted enabled clipped",
    "mV_per_volt pA_per_volt volts_per_unit limit",
)
PORT_BYTES = PORT.size
CURRENT_CLAMP, VOLTAGE_CLAMP, WATCH, SPARE_OUTPUT = range(4)

# One run. Python writes `stop`, `mail` and `drained`; the loop writes the rest.
PROGRAM = _record(
    "network episode playing clamping ports port_count signals signal_count"
    " ring ring_frames frame_width ring_index samples drained mail stop outcome culprit done",
    "position age last_late_us",
)
RUNNING, STOPPED, FINISHED, NON_FINITE, BAD_OUTPUT, RING_FULL, BEHIND, DEVICE_ERROR = range(8)

# A paced run's frames end with these columns.
TIMING_COLUMNS = ("time_ms", "late_us", "work_us")

CLOCK = _record(
    "slots slot_count passes paced free_running read write device device_status timer timer_id timer_scratch",
    "period_ms timer_origin timer_ms_per_count",
)
