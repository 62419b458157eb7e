"""The rig file, what device and amplifier plugins implement, and the telegraph reader process."""
