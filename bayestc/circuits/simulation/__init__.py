"""Simulated networks with known faults."""
