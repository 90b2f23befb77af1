"""What the readers of assets do alike, once a `Table` has the cells.

- `_names`: one asset under several spellings.
- `_readings`: numbers in the reader's own unit, without sentinels and slips of the clock.
"""

from bayestc.tables._measured._names import Spellings as Spellings, name_key as name_key
from bayestc.tables._measured._readings import (
    count_in_seconds as count_in_seconds,
    lone_seconds as lone_seconds,
    unit_factor as unit_factor,
    without_sentinels as without_sentinels,
)
