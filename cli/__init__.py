"""The `clampkit` command."""
