"""Threads, progress and the disk, for every other package. Nothing here is public."""

from bayestc.runtime._disk import sync as sync
from bayestc.runtime._progress import (
    Progress as Progress,
    counter as counter,
    unwatched as unwatched,
)
from bayestc.runtime._threads import core_count as core_count, parallel_map as parallel_map
