"""What a mechanism is, and how an experiment's components become a flat list of them."""
