"""The data browser. It has a process of its own, so that reading a large file never delays STOP."""
