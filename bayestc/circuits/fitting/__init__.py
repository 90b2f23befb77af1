"""Learning the healthy model from a log, and the fault library from past cases."""
