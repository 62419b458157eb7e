"""Everything that a plugin is written against. The built-in ones use nothing else."""

from clampkit.core.analysis.spikes import SpikeDetector
from clampkit.core.config.params import BadKey, InputFile, Name, Params, param
from clampkit.core.config.rig import Amplifier, Channel, Connection, Device, Exchange, Output, Scaling
from clampkit.core.config.text import read_text
from clampkit.core.config.units import convert
from clampkit.core.engine.simulation import Simulation
from clampkit.core.errors import InputError, RunError, suggest
from clampkit.core.formats.delimited import read_numbers, read_times
from clampkit.core.formats.waveforms import read_waveform
from clampkit.core.model.assembly import Setup
from clampkit.core.model.columns import Buffer, derived, link, state
from clampkit.core.model.gates import FormulaText, Gate, add_gate
from clampkit.core.model.mechanism import (
    Cell,
    Current,
    Electrode,
    Mechanism,
    Plasticity,
    PlasticSynapse,
    Stage,
    Synapse,
    ohmic,
)
from clampkit.core.model.primitives import call, normal, uniform
from clampkit.core.model.tables import TABLE_VOLTAGES, interpolate, table_position, tabulate
from clampkit.core.protocol.module import Module
from clampkit.core.protocol.protocol import Episode, Protocol
from clampkit.core.recording.traces import Traces

__all__ = [
    "TABLE_VOLTAGES",
    "Amplifier",
    "BadKey",
    "Buffer",
    "Cell",
    "Channel",
    "Connection",
    "Current",
    "Device",
    "Electrode",
    "Episode",
    "Exchange",
    "FormulaText",
    "Gate",
    "InputError",
    "InputFile",
    "Mechanism",
    "Module",
    "Name",
    "Output",
    "Params",
    "PlasticSynapse",
    "Plasticity",
    "Protocol",
    "RunError",
    "Scaling",
    "Setup",
    "Simulation",
    "SpikeDetector",
    "Stage",
    "Synapse",
    "Traces",
    "add_gate",
    "call",
    "convert",
    "derived",
    "interpolate",
    "link",
    "normal",
    "ohmic",
    "param",
    "read_numbers",
    "read_text",
    "read_times",
    "read_waveform",
    "state",
    "suggest",
    "table_position",
    "tabulate",
    "uniform",
]
