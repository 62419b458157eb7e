"""Sessions that tests use in turn, since starting one takes longer than most tests do."""

import contextlib
import os

from clampkit.core import Session
from clampkit.core.config.documents import load
from support import wait_until

_LEFT_OUT = {"channels": {}, "inputs": {}, "outputs": {}, "realtime": True}


class Turns:
    """`with on_rig(rig) as session` is like `with Session(rig)`, on a freshly opened device with fresh cells.

    It is not for tests that end a process, count on run numbers or the working folder, or open the file.
    """

    def __init__(self, folders):
        self._folders, self._idle = folders, {}

    @contextlib.contextmanager
    def __call__(self, rig, fast=False):
        table = _LEFT_OUT | load(rig, "rig").table
        key = fast, frozenset(item for item in os.environ.items() if item[0] != "PYTEST_CURRENT_TEST")
        used = self._idle.pop(key, None)
        session = used or Session(rig, self._folders.mktemp("turns") / "turns.h5", fast=fast)
        try:
            if used:
                session.set_rig(table)
            yield session
            _tidy(session, table["channels"])
        except BaseException:
            session.close()  # so that one failure causes no other
            raise
        self._idle[key] = session

    def close(self):
        for session in self._idle.values():
            session.close()


def _tidy(session, channels):
    session.stop()
    wait_until(lambda: not session.runs())
    for name, module in session.modules().items():
        if "#" in name or name not in session._automatic:
            module.unload()
    # No test's rig has this output, so the device is closed now and opened anew for the next. The readers stay.
    parked = {name: {"amplifier": "generic", "cell": {}} for name in channels}
    session.set_rig(_LEFT_OUT | {"daq": {"type": "virtual"}, "channels": parked, "outputs": {"parked": {}}})
