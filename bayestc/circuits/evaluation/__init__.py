"""Replaying a past log, and scoring the monitor against the failures that followed."""
