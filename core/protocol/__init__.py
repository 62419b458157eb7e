"""Experiment modules: the API they are written against, and the process that hosts one."""
