"""Speed, as ratios within one run. See `__main__`."""
