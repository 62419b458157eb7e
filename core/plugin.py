"""Everything that a plugin is written against. The built-in ones use nothing else."""

from clampkit.core.analysis.spikes import SpikeDetector
from clampkit.core.config.params import InputFile, Name, Params, param
from clampkit.core.config.rig import Amplifier, Channel, Connection, Device, Exchange, Output, Scaling
from clampkit.core.engine.simulation import Simulation
from clampkit.core.errors import InputError, suggest
from clampkit.core.formats.waveforms import read_waveform
from clampkit.core.model.assembly import Setup
from clampkit.core.model.columns import Buffer, derived, link, state
from clampkit.core.model.gates import Gate, add_gate
from clampkit.core.model.mechanism import Cell, Current, Electrode, Mechanism, Stage, Synapse, ohmic
from clampkit.core.model.primitives import call, normal, uniform
from clampkit.core.protocol.module import Module
from clampkit.core.protocol.protocol import Episode, Protocol
from clampkit.core.recording.traces import Traces

__all__ = [
    "Amplifier",
    "Buffer",
    "Cell",
    "Channel",
    "Connection",
    "Current",
    "Device",
    "Electrode",
    "Episode",
    "Exchange",
    "Gate",
    "InputError",
    "InputFile",
    "Mechanism",
    "Module",
    "Name",
    "Output",
    "Params",
    "Protocol",
    "Scaling",
    "Setup",
    "Simulation",
    "SpikeDetector",
    "Stage",
    "Synapse",
    "Traces",
    "add_gate",
    "call",
    "derived",
    "link",
    "normal",
    "ohmic",
    "param",
    "read_waveform",
    "state",
    "suggest",
    "uniform",
]
