"""A run of the monitor: its state, its groups of areas, and its results."""
