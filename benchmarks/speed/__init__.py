"""Speed, as ratios within one run. See `__main__`."""

import importlib


def run_part(name):
    return list(importlib.import_module(f"benchmarks.speed.{name}").rows())
