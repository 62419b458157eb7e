"""The pairs of NI-DAQmx tasks for each way of running."""

from dataclasses import dataclass
from typing import Any

from clampkit.daq.ni.driver import package, set_real_time

_TERMINALS = {"default": -1, "rse": 10083, "nrse": 10078, "differential": 10106, "pseudo-differential": 12529}
_POLL = 12524


@dataclass(frozen=True)
class Pins:
    device: str
    inputs: tuple[tuple[str, float], ...]  # each with its range in volts
    outputs: tuple[str, ...]
    terminal: str
    output_range: float
    convert_rate_hz: float | None


class Tasks:
    """On-demand tasks, until one of the methods gives them a clock."""

    def __init__(self, pins: Pins, inputs: bool = True, outputs: bool = True) -> None:
        self._pins, self._constants = pins, package().constants
        self.ai: Any = None
        self.ao: Any = None
        try:
            if inputs:
                self.ai, terminal = package().Task(), self._constants.TerminalConfiguration(_TERMINALS[pins.terminal])
                for pin, volts in pins.inputs:
                    self.ai.ai_channels.add_ai_voltage_chan(f"{pins.device}/{pin}", "", terminal, -volts, volts)
            if outputs:
                self.ao = package().Task()
                for pin in pins.outputs:
                    self.ao.ao_channels.add_ao_voltage_chan(
                        f"{pins.device}/{pin}", "", -pins.output_range, pins.output_range
                    )
        except BaseException:
            self.close()
            raise

    def clock_single_point(self, rate_hz: float) -> None:
        self._share_clock(rate_hz, self._constants.AcquisitionType.HW_TIMED_SINGLE_POINT, 1)
        self.ai.in_stream.wait_mode = self._constants.WaitMode.POLL
        set_real_time(self.ai, "WaitForNextSampClkWaitMode", _POLL)
        for task in (self.ai, self.ao):
            set_real_time(task, "ConvLateErrorsToWarnings", 1)

    def clock_buffered(self, rate_hz: float, lead: int) -> None:
        self._share_clock(rate_hz, self._constants.AcquisitionType.CONTINUOUS, max(4 * lead, int(2 * rate_hz)))
        # An output that runs dry must fail, and never repeat an old stimulus.
        self.ao.out_stream.regen_mode = self._constants.RegenerationMode.DONT_ALLOW_REGENERATION
        self.ao.out_stream.output_buf_size = 2 * lead

    def _share_clock(self, rate_hz: float, mode: Any, samples: int) -> None:
        self.ai.timing.cfg_samp_clk_timing(rate_hz, "", sample_mode=mode, samps_per_chan=samples)
        source = f"/{self._pins.device}/ai/SampleClock"
        self.ao.timing.cfg_samp_clk_timing(rate_hz, source, sample_mode=mode, samps_per_chan=samples)
        if self._pins.convert_rate_hz:
            self.ai.timing.ai_conv_rate = self._pins.convert_rate_hz

    def verify(self) -> None:
        for task in filter(None, (self.ai, self.ao)):
            task.control(self._constants.TaskMode.TASK_VERIFY)

    def start(self) -> None:
        for task in filter(None, (self.ao, self.ai)):  # the outputs first, since they wait for the inputs' clock
            task.start()

    def close(self) -> None:
        """Never raises: it has to work on a board that is gone."""
        tasks, self.ai, self.ao = (self.ao, self.ai), None, None
        for task in filter(None, tasks):
            try:
                task.close()
            except package().errors.Error:
                task._handle = None
