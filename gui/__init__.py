"""Reserved for the desktop application, so that its place in the import order is already enforced."""
