"""Points the nidaqmx package at the stand-in library, by full path, so that a real driver can never answer."""

import os

if "NI_STANDIN_LIBRARY" in os.environ and os.environ.get("CLAMPKIT_ACTOR") not in ("module", "telegraph"):
    import nidaqmx._lib

    nidaqmx._lib.find_library = lambda _: os.environ["NI_STANDIN_LIBRARY"] or None
