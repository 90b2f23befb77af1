"""The healthy section, its modes, and the library of faults."""
