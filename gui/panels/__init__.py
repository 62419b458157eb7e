"""The dockable parts of the control window."""
