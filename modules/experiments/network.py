"""The network module: run the cells and synapses of the experiment file."""

from clampkit.core.plugin import InputError, Module, Protocol, SpikeDetector, param


class Network(Module, name="network"):
    """Runs a hybrid network or a pure simulation, and finds its spikes."""

    duration: float = param(1000.0, "ms", "Time for which the cells are clamped", above=0)
    record: list[str] = param(["*"], help='Cells, and signals by dotted path; "*" is every cell')

    def run(self, protocol: Protocol) -> None:
        if not protocol.modes:
            raise InputError('cells: there is none. Add a table such as [cells.a] with type = "model".')
        traces = protocol.record(self.record)
        cells = [cell for cell in protocol.modes if f"{cell}/V" in traces]
        spikes = protocol.results["spike_times_ms"] = {cell: [] for cell in cells}
        detectors = {cell: SpikeDetector() for cell in cells}
        for block in protocol.queue(self.duration, last=True).blocks():
            time_ms = block.time_ms
            for cell in cells:
                spikes[cell] += detectors[cell].feed(time_ms, block[f"{cell}/V"])
