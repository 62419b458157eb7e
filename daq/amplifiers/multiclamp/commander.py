"""A Commander for the virtual rig. It speaks in the same packets as the real one."""

from clampkit.core.plugin import Panel
from clampkit.daq.amplifiers.multiclamp.client import Message
from clampkit.daq.amplifiers.multiclamp.packet import MODEL_700A, MODEL_700B, MODES, SIGNALS, ChannelId, Packet

_PER_MV, _PER_NA = (0.01, 1), (0.5, 6)  # scale and unit code, with the 500 MΩ feedback resistor


def packet_for(channel: ChannelId, mode: str, panel: Panel) -> Packet:
    model, clamps_voltage = MODEL_700A if channel.serial is None else MODEL_700B, mode == "voltage-clamp"
    primary, secondary = (_PER_NA, _PER_MV) if clamps_voltage else (_PER_MV, _PER_NA)
    packet = Packet(
        version=13 if model == MODEL_700B else 5,
        size=256 if model == MODEL_700B else 128,
        com_port=channel.com_port or 0,
        axobus=channel.axobus or 0,
        channel=channel.channel,
        mode=MODES.index(mode),
        primary_signal=SIGNALS[model, clamps_voltage][0],
        primary_gain=panel.gain or 1.0,
        primary_scale=primary[0],
        primary_unit=primary[1],
        filter_hz=panel.filter_hz or 1e5,
        capacitance_farad=panel.capacitance_pF * 1e-12 * clamps_voltage,
        command_sensitivity={"voltage-clamp": 0.02, "current-clamp": 400e-12}.get(mode, 0.0),
        secondary_signal=SIGNALS[model, clamps_voltage][1],
        secondary_scale=secondary[0],
        secondary_unit=secondary[1],
        model=model,
    )
    return packet._replace(secondary_gain=1.0, serial=b"%d" % (channel.serial or 0)) if model == MODEL_700B else packet


class VirtualCommander:
    def __init__(self, channel: ChannelId) -> None:
        self._channel = channel
        self._packet: Packet | None = None
        self._subscribed = False
        self._outbox: list[Message] = []

    def turn_knobs(self, mode: str, panel: Panel) -> None:
        before, self._packet = self._packet, packet_for(self._channel, mode, panel) if panel.connected else None
        if self._packet is None:
            self._subscribed = False
        elif before is None:
            self._outbox.append(("Reconnect", self._channel.pack()))
        elif self._subscribed and self._packet != before:
            self._outbox.append(("Request", self._packet.pack()))

    def send(self, name: str, value: int) -> None:
        if self._packet and name == "Broadcast":
            self._outbox.append(("Id", self._channel.pack()))
        elif self._packet and value == self._channel.pack():
            self._subscribed = {"Open": True, "Close": False}.get(name, self._subscribed)
            if name == "Request":
                self._outbox.append(("Request", self._packet.pack()))

    def receive(self) -> list[Message]:
        sent, self._outbox = self._outbox, []
        return sent

    def close(self) -> None:
        self._outbox = []
