"""The plugins that ship with Clampkit."""
