"""An open NI board."""

import contextlib
import math
from collections.abc import Callable

import filelock
import numpy as np

from clampkit.core.plugin import Connection, InputError, Need, Plan, Rig, RunError, lock_file, suggest
from clampkit.daq.ni import exchange
from clampkit.daq.ni.driver import address_of, driver_errors, handle_of, package
from clampkit.daq.ni.tasks import Pins, Tasks

SINGLE_POINT, ON_DEMAND, BUFFERED = "hardware-timed single point", "software-paced on demand", "buffered"
BLOCK_MS = 10
_NO_SINGLE_POINT = (-209857, -200821, -200863, -200077)


class DaqmxConnection(Connection):
    def __init__(self, rig: Rig, pins_of: Callable[[Rig], Pins], closed_loop: str, buffer_ms: float) -> None:
        self._pins_of, self._closed_loop, self._buffer_ms = pins_of, closed_loop, buffer_ms
        pins = self._pins = pins_of(rig)
        self.output_range_volts = pins.output_range
        self._input_lines = rig.input_lines()
        self._running: Tasks | None = None
        self._idle: Tasks | None = None
        with driver_errors(InputError):
            self._ask_the_board()
        self._claim = filelock.FileLock(lock_file(f"ni-{pins.device.lower()}"), thread_local=False)
        try:
            self._claim.acquire(blocking=False)
        except filelock.Timeout:
            raise InputError(
                f"daq.device: {pins.device} is in use by another Clampkit session. Close that one."
            ) from None
        self._tally, self._text = np.zeros(5), np.zeros(exchange.TEXT_BYTES // 8)
        self._inputs, self._outputs = np.zeros(len(pins.inputs)), np.zeros(len(pins.outputs))
        self.exchange = exchange.DaqmxExchange.model_construct(inputs=self._inputs, outputs=self._outputs)

    def input_range_volts_of(self, channel: str) -> float:
        lines = zip(self._input_lines, self._pins.inputs, strict=True)
        return min(volts for (name, terminal), (_, volts) in lines if name == channel and terminal)

    def _ask_the_board(self) -> None:
        devices, name = package().system.System.local().devices, self._pins.device
        if name not in devices.device_names:
            raise InputError(f"daq.device: there is no device '{name}'. {suggest(name, devices.device_names)}")
        board, kinds = devices[name], package().constants.AcquisitionType
        both = set(board.ai_samp_modes) & set(board.ao_samp_modes)
        self._has_single_point, self._has_buffers = kinds.HW_TIMED_SINGLE_POINT in both, kinds.CONTINUOUS in both
        with contextlib.closing(Tasks(self._pins)) as tasks:
            tasks.verify()

    def plan(self, rate_hz: float, need: Need) -> Plan:
        if need == "buffered" and self._has_buffers:
            block = _block_samples(rate_hz)
            plan = Plan(
                BUFFERED,
                rate_hz,
                device_paced=True,
                lead=block * max(math.ceil(self._buffer_ms * rate_hz / 1e3 / block), 3),
            )
        elif need != "free-running" and self._closed_loop != "software" and self._has_single_point:
            plan = Plan(SINGLE_POINT, rate_hz, device_paced=True, output_delay=1)
        elif need != "free-running" and self._closed_loop == "hardware":
            raise InputError(f'daq.closed_loop: {self._pins.device} has no {SINGLE_POINT} mode. Use "auto".')
        else:
            return Plan(ON_DEMAND, rate_hz)
        with driver_errors(InputError):
            try:
                with contextlib.closing(self._tasks_for(plan)) as tasks:
                    tasks.verify()
                    actual_hz = tasks.ai.timing.samp_clk_rate
            except package().errors.DaqError as error:
                if plan.name == SINGLE_POINT and self._closed_loop == "auto" and error.error_code in _NO_SINGLE_POINT:
                    return Plan(ON_DEMAND, rate_hz)
                raise
        if not math.isclose(actual_hz, rate_hz, rel_tol=1e-6):
            raise InputError(f'rate: the board\'s clock cannot make {rate_hz:g} Hz. Use rate = "{actual_hz:.9g} Hz".')
        return plan

    def _tasks_for(self, plan: Plan) -> Tasks:
        tasks = Tasks(self._pins)
        try:
            if plan.name == SINGLE_POINT:
                tasks.clock_single_point(plan.rate_hz)
            elif plan.name == BUFFERED:
                tasks.clock_buffered(plan.rate_hz, plan.lead)
        except BaseException:
            tasks.close()
            raise
        return tasks

    def start(self, plan: Plan) -> None:
        self.stop()
        block = _block_samples(plan.rate_hz) if plan.lead else 1
        self._tally[exchange.HAS_TEXT] = 0
        with driver_errors(RunError):
            tasks = self._running = self._tasks_for(plan)
            if plan.lead:
                tasks.ao.write(np.zeros((len(self._outputs), plan.lead)).squeeze(), auto_start=False)
            self.exchange = exchange.DaqmxExchange.model_construct(
                inputs=self._inputs,
                outputs=self._outputs,
                mode={ON_DEMAND: exchange.ON_DEMAND, SINGLE_POINT: exchange.SINGLE_POINT, BUFFERED: exchange.BUFFERED}[
                    plan.name
                ],
                ai_task=handle_of(tasks.ai),
                ao_task=handle_of(tasks.ao),
                read_function=address_of("ReadAnalogF64"),
                write_function=address_of("WriteAnalogF64"),
                wait_function=address_of("WaitForNextSampleClock"),
                error_function=address_of("GetExtendedErrorInfo"),
                input_count=len(self._inputs),
                output_count=len(self._outputs),
                block=block,
                in_block=np.full(block * len(self._inputs), 0.0),
                out_block=np.full(block * len(self._outputs), 0.0),
                answer=np.zeros(1),
                tally=self._tally,
                text=self._text,
            )
            tasks.start()

    def stop(self) -> None:
        for tasks in filter(None, (self._running, self._idle)):
            tasks.close()
        self._running = self._idle = None

    def zero(self) -> None:
        # A board keeps its last voltage when a task ends, and a reset does not clear it on every family.
        self.stop()
        with driver_errors(RunError), contextlib.closing(Tasks(self._pins, inputs=False)) as tasks:
            zeros = [0.0] * len(self._outputs)
            if tasks.ao.write(zeros if len(zeros) > 1 else 0.0, auto_start=True) != 1:
                raise RunError("NI-DAQmx did not take the zeros.")

    def sample(self) -> None:
        try:
            with driver_errors(RunError):
                if self._idle is None:
                    self._idle = Tasks(self._pins, outputs=False)
                    self._idle.start()
                self._inputs[:] = self._idle.ai.read()
        except RunError:
            self.stop()
            raise

    def update(self, rig: Rig) -> bool:
        return self._pins_of(rig) == self._pins

    def counters(self) -> dict[str, int]:
        return {
            "driver_late_reports": int(self._tally[exchange.LATE_REPORTS]),
            "driver_warnings": int(self._tally[exchange.WARNINGS]),
        }

    def error_text(self, code: int) -> str:
        if code in (exchange.SHORT_READ, exchange.SHORT_WRITE):
            done, wanted = self._tally[[exchange.DONE, exchange.WANTED]]
            return f"NI-DAQmx {'read' if code == exchange.SHORT_READ else 'wrote'} only {done:g} of {wanted:g} samples."
        text = self._text.tobytes().split(b"\0")[0].decode(errors="replace") if self._tally[exchange.HAS_TEXT] else ""
        return f"NI-DAQmx error {code}: {' '.join(text.split())}"

    def close(self) -> None:
        self.stop()
        self._claim.release()


def _block_samples(rate_hz: float) -> int:
    return max(round(BLOCK_MS * rate_hz / 1e3), 2)
