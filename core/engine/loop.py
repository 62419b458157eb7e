"""The real-time loop. It is compiled, holds no lock, allocates nothing and never enters Python."""

import functools
from typing import Any

from numba import types

from clampkit.core.engine.compiler import Graph
from clampkit.core.engine.memory import call, fence, flush_subnormals, integers, view
from clampkit.core.engine.structs import BEHIND, CLOCK, DEVICE_ERROR, EPISODE, PROGRAM, RING_FULL, STOPPED
from clampkit.core.engine.tick import compute, record, step_network, take_mail, zero_outputs
from clampkit.core.engine.timer import now_ms

IDLE, BLOCKED = 1, 2
MAX_LAG_MS = 2000.0


@functools.cache
def compiled_loop() -> Any:
    return Graph(_turn).compile(types.int32(types.int64))


@functools.cache
def compiled_network_step() -> Any:
    return Graph(step_network).compile(types.int32(types.int64, types.float64, types.float64))


def _turn(address: int) -> int:
    """Tick until no run is left (IDLE), or until an unpaced run has to wait (BLOCKED)."""
    flush_subnormals()
    clock = view(CLOCK, address, 0)
    period = dt = clock.period_ms
    origin = began = now_ms(clock) if clock.paced else 0.0
    late = 0.0
    ticks = 0
    while True:
        # Runs attached after this point join on the next tick.
        taking_part, ready = _between_ticks(clock)
        clock.passes += 1
        if not taking_part:
            return IDLE
        if clock.paced:
            previous = began
            due = previous + period if clock.free_running and ticks else origin + ticks * period
            began = now_ms(clock)
            while began < due:
                began = now_ms(clock)
            late = began - due
            if clock.free_running and ticks:
                dt = began - previous
        elif not ready:
            _send(clock, taking_part, 0)
            _record_or_retire(clock, taking_part, False, 0.0, 0.0, 0.0)
            return BLOCKED
        status = call(clock.read, clock.device, dt) if clock.read and late < MAX_LAG_MS else 0
        work_from = now_ms(clock) if clock.paced else 0.0
        for slot in range(clock.slot_count):
            if taking_part >> slot & 1:
                program = view(PROGRAM, integers(clock.slots)[slot], 0)
                if late >= MAX_LAG_MS and not program.outcome:
                    program.outcome, program.last_late_us = BEHIND, 1e3 * late
                if not program.outcome and not status:
                    compute(program, period, dt)
        work = now_ms(clock) - work_from if clock.paced else 0.0
        _send(clock, taking_part, status)
        _record_or_retire(clock, taking_part, True, began - origin, 1e3 * late, 1e3 * work)
        ticks += 1
        if late >= MAX_LAG_MS:
            return BLOCKED


def _between_ticks(clock: Any) -> tuple[int, bool]:
    """Take edits and stop requests. Returns the occupied slots as bits, and whether all can take a sample."""
    occupied, ready = 0, True
    fence()
    for slot in range(clock.slot_count):
        address = integers(clock.slots)[slot]
        if address:
            occupied |= 1 << slot
            program = view(PROGRAM, address, 0)
            if program.stop and not program.outcome:
                program.outcome = STOPPED
            if program.mail and not program.outcome:
                take_mail(program)
            full = program.samples - program.drained >= program.ring_frames
            if full and clock.paced and not program.outcome:
                program.outcome = RING_FULL
            if full or program.outcome or not (program.playing or view(EPISODE, program.episode, 0).next):
                ready = False
    return occupied, ready


def _send(clock: Any, taking_part: int, status: int) -> None:
    """Write the outputs, with those of every ending run at zero. A device error ends all runs."""
    for _attempt in range(2):
        if status:
            clock.device_status = status
        for slot in range(clock.slot_count):
            if taking_part >> slot & 1:
                program = view(PROGRAM, integers(clock.slots)[slot], 0)
                if status:
                    program.outcome = DEVICE_ERROR
                if program.outcome:
                    zero_outputs(program)
        write_status = call(clock.write, clock.device) if clock.write else 0
        if status or not write_status:
            return
        status = write_status


def _record_or_retire(clock: Any, taking_part: int, sampled: bool, time_ms: float, late: float, work: float) -> None:
    for slot in range(clock.slot_count):
        if taking_part >> slot & 1:
            program = view(PROGRAM, integers(clock.slots)[slot], 0)
            if program.outcome:
                integers(clock.slots)[slot] = 0
                fence()
                program.done = 1
            elif sampled:
                record(program, time_ms, late, work)
