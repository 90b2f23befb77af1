"""From a railway's tables to signals on the model's regular steps.

- `_tables`, `_cases`, `_passages`, `_exclusions`: read the layout and the series, past cases, the
  currents under trains, and the periods to leave out.
- `_readings`: the series of some areas, at the loggers' own times.
- `_fleet_log`: checks a whole log, and hands it out in the groups that `_area_groups` packs.
- `_clock`: the steps that all areas share. `_log_end` finds the last of them.
- `_late`: joins new readings to those of the last days.
- `_currents`, `_weather`: put the readings on the steps. `_trains` tells trains from dropouts, and
  `_notes` says what was left out.
- `_neighbours`: the two signals that a section is compared with.
- `_circuit_data`: a log as arrays, for the pure functions.
"""

from bayestc.circuits.data._area_groups import lane_count as lane_count
from bayestc.circuits.data._cases import (
    read_case_table as read_case_table,
    state_names as state_names,
)
from bayestc.circuits.data._circuit_data import CircuitData as CircuitData
from bayestc.circuits.data._clock import DAY_MS as DAY_MS, Clock as Clock
from bayestc.circuits.data._currents import (
    DISCARDED as DISCARDED,
    PendingReadings as PendingReadings,
    SamplingState as SamplingState,
    sample_sections as sample_sections,
)
from bayestc.circuits.data._exclusions import (
    NO_SPANS as NO_SPANS,
    Spans as Spans,
    read_exclusions as read_exclusions,
)
from bayestc.circuits.data._fleet_log import (
    FleetLog as FleetLog,
    ShortLogError as ShortLogError,
    open_log as open_log,
)
from bayestc.circuits.data._late import (
    held_back as held_back,
    settled_by as settled_by,
    take_in as take_in,
    to_keep as to_keep,
)
from bayestc.circuits.data._log_end import today_ms as today_ms
from bayestc.circuits.data._neighbours import (
    neighbour_medians as neighbour_medians,
    neighbour_table as neighbour_table,
)
from bayestc.circuits.data._notes import (
    absent_weather_notes as absent_weather_notes,
    left_out_notes as left_out_notes,
    weather_gap_notes as weather_gap_notes,
)
from bayestc.circuits.data._passages import read_passages as read_passages
from bayestc.circuits.data._readings import LogSource as LogSource, Readings as Readings
from bayestc.circuits.data._tables import (
    Sources as Sources,
    read_events as read_events,
    read_layout as read_layout,
)
from bayestc.circuits.data._trains import (
    Dropouts as Dropouts,
    TrainRecord as TrainRecord,
    judge_dropouts as judge_dropouts,
)
from bayestc.circuits.data._weather import (
    RAIN as RAIN,
    WARMTH as WARMTH,
    WeatherMemory as WeatherMemory,
    known_weather as known_weather,
    rain_ahead as rain_ahead,
    sample_weather as sample_weather,
    silent_days as silent_days,
    with_usual_rain as with_usual_rain,
)
