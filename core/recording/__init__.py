"""The session file: its writer, its reader, and the logger process."""
