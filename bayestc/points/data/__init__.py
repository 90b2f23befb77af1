"""From a user's table to throws: one run of the motor each, at an even step and free of hum."""

from bayestc.points.data._curves import (
    Curve as Curve,
    Signal as Signal,
    extended as extended,
    filled as filled,
    interpolated as interpolated,
    pad as pad,
    same_rate as same_rate,
    stretched as stretched,
)
from bayestc.points.data._examples import read_examples as read_examples
from bayestc.points.data._log import source_name as source_name
from bayestc.points.data._reader import Reader as Reader
from bayestc.points.data._screen import misdated as misdated
from bayestc.points.data._throw import (
    Throw as Throw,
    by_machine as by_machine,
    common_cell_seconds as common_cell_seconds,
)
