"""The Python API that commands a session."""
