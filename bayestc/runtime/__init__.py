"""Threads, progress, signals, caches and the disk, for every other package. Nothing is public.

A command imports this first of all, so it must not import JAX or pandas.
"""

from bayestc.runtime._caches import (
    cache_folder as cache_folder,
    guard_compilation_cache as guard_compilation_cache,
    spare_home as spare_home,
)
from bayestc.runtime._disk import sync as sync
from bayestc.runtime._progress import (
    Progress as Progress,
    counter as counter,
    unwatched as unwatched,
)
from bayestc.runtime._stopping import (
    on_stop as on_stop,
    stop_on_signals as stop_on_signals,
    uninterrupted as uninterrupted,
)
from bayestc.runtime._threads import core_count as core_count, parallel_map as parallel_map
