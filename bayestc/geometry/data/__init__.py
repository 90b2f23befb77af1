"""Users' tables: recording runs, on-board indices and tampings, and logs of accelerations.

The first three become a `TrackHistory`. A log becomes the track's offsets from a chord.
"""

from bayestc.geometry.data._accelerations import (
    AccelerationLog,
    SegmentBounds,
    read_accelerations,
    read_segments,
)
from bayestc.geometry.data._chords import chord_offsets, displacement, without_trend
from bayestc.geometry.data._history import Readings, TrackHistory
from bayestc.geometry.data._keys import (
    DAY_MS,
    YEAR_MS,
    Keys,
    make_keys,
    segment_of,
    starts_segment,
    time_of,
    to_times,
)
from bayestc.geometry.data._read_history import by_indicator, read_history, read_time
from bayestc.geometry.data._screen import stale_segments

__all__ = [
    "DAY_MS",
    "YEAR_MS",
    "AccelerationLog",
    "Keys",
    "Readings",
    "SegmentBounds",
    "TrackHistory",
    "by_indicator",
    "chord_offsets",
    "displacement",
    "make_keys",
    "read_accelerations",
    "read_history",
    "read_segments",
    "read_time",
    "segment_of",
    "stale_segments",
    "starts_segment",
    "time_of",
    "to_times",
    "without_trend",
]
