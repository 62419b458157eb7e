"""A tick's calls into NI-DAQmx, compiled into the loop."""

from clampkit.core.plugin import Buffer, Exchange, call, derived, int32_in

ON_DEMAND, SINGLE_POINT, BUFFERED = range(3)
LATE_REPORTS, WARNINGS, HAS_TEXT, DONE, WANTED = range(5)  # the elements of `tally`
SHORT_READ, SHORT_WRITE = 1, 2  # error codes of our own; the driver's are negative
TEXT_BYTES = 2048

_TIMEOUT_S = 0.5  # shorter than the engine's patience with a stuck loop
_INTERLEAVED = 1
_MAX_FAILED_READS = 100


class DaqmxExchange(Exchange):
    mode: int = derived()
    ai_task: int = derived()
    ao_task: int = derived()
    read_function: int = derived()
    write_function: int = derived()
    wait_function: int = derived()
    error_function: int = derived()
    input_count: int = derived()
    output_count: int = derived()
    block: int = derived(1)  # samples per call
    in_block: Buffer = derived()
    out_block: Buffer = derived()
    answer: Buffer = derived()  # for the int32 that a call hands back
    tally: Buffer = derived()
    text: Buffer = derived()

    taken: int = derived()  # from in_block
    given: int = derived()  # to out_block
    started: int = derived()
    failed_reads: int = derived()

    def read(self, dt: float) -> int:
        if self.mode == SINGLE_POINT and self.started:
            status = call(self.wait_function, self.ai_task, _TIMEOUT_S, self.answer)
            self.tally[LATE_REPORTS] += status == 0 and int32_in(self.answer) != 0
            if _is_fatal(self, status):
                return status
        if not self.started or self.taken == self.block:
            size = self.block * self.input_count
            status = call(
                self.read_function,
                self.ai_task,
                self.block,
                _TIMEOUT_S,
                _INTERLEAVED,
                self.in_block,
                size,
                self.answer,
                0,
            )
            if _is_fatal(self, status):
                return status
            if status >= 0 and int32_in(self.answer) != self.block:
                return _came_short(self, SHORT_READ)
            # A late read may bring no sample. The last one then stands, but not for long.
            self.failed_reads = self.failed_reads + 1 if status < 0 else 0
            if self.failed_reads > _MAX_FAILED_READS or (status < 0 and not self.started):
                _keep_text(self)
                return status
            self.started, self.taken = 1, 0
        for index in range(self.input_count):
            self.inputs[index] = self.in_block[self.taken * self.input_count + index]
        self.taken += 1
        return 0

    def write(self) -> int:
        for index in range(self.output_count):
            self.out_block[self.given * self.output_count + index] = self.outputs[index]
        self.given += 1
        if self.given < self.block:
            return 0
        self.given = 0
        status = call(
            self.write_function, self.ao_task, self.block, 0, _TIMEOUT_S, _INTERLEAVED, self.out_block, self.answer, 0
        )
        if _is_fatal(self, status):
            return status
        return _came_short(self, SHORT_WRITE) if status >= 0 and int32_in(self.answer) != self.block else 0


def _is_fatal(exchange: DaqmxExchange, status: int) -> bool:
    if status == 0:
        return False
    if 209800 <= abs(status) <= 209803 or status == -201027:
        exchange.tally[LATE_REPORTS] += 1
        return False
    if status > 0:
        exchange.tally[WARNINGS] += 1
        return False
    _keep_text(exchange)
    return True


def _keep_text(exchange: DaqmxExchange) -> None:
    """Now and on this thread, since the driver's next call replaces it."""
    if not exchange.tally[HAS_TEXT]:
        exchange.tally[HAS_TEXT] = call(exchange.error_function, exchange.text, TEXT_BYTES) >= 0


def _came_short(exchange: DaqmxExchange, code: int) -> int:
    exchange.tally[DONE], exchange.tally[WANTED] = int32_in(exchange.answer), exchange.block
    return code
