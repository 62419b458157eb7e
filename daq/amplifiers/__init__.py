"""Amplifiers: how volts at the board relate to the cell's voltage and current."""
