"""The monitor's state as `state.npz`: a header with the settings, the sections and the weather."""

import dataclasses
import functools
from pathlib import Path

from bayestc.circuits.model import FaultLibrary
from bayestc.circuits.pipeline.state._migrate import MIGRATIONS
from bayestc.circuits.pipeline.state._state import MonitorState
from bayestc.circuits.pipeline.state._stored_keys import MONITOR_KEYS, SECTION_KEYS, WEATHER_KEYS
from bayestc.circuits.pipeline.state._validate import validate
from bayestc.monitoring import Contents, StateFormat

_FORMAT = StateFormat(
    asset="track circuits",
    groups={"sections": SECTION_KEYS, "gauges": WEATHER_KEYS},
    migrations=MIGRATIONS,
)
# The plots' summary is cut to this length, so that the file stops growing.
_PLOT_SUMMARY_DAYS = 500


def save_state(state: MonitorState, path: Path) -> None:
    """Write the state of a monitor that has been updated at least once."""
    assert state.clock is not None
    header = MONITOR_KEYS.to_stored(state)
    header.update(faults=state.library._toml(), areas=list(state.weather))
    header["fault_draws"] = [library._toml() for library in state.library_draws]
    sections = [
        dataclasses.replace(
            section, plot_summary=section.plot_summary.last(_PLOT_SUMMARY_DAYS, state.clock)
        )
        for section in header.pop("sections").values()
    ]
    _FORMAT.write(path, header, {"sections": sections, "gauges": list(state.weather.values())})


def load_state(path: Path) -> MonitorState:
    """Return the state in a file of any version."""
    return _FORMAT.read(path, _restore)


def _restore(contents: Contents) -> MonitorState:
    header, groups = contents.header, contents.groups
    weather = map(WEATHER_KEYS.from_stored, groups["gauges"])
    parse = functools.partial(FaultLibrary._parse, name=str(contents.path))
    restored = {
        "faults": parse(header["faults"]),
        "fault_draws": tuple(map(parse, header["fault_draws"])),
        "areas": dict(zip(header["areas"], weather, strict=True)),
        "sections": {
            stored["name"]: SECTION_KEYS.from_stored(stored) for stored in groups["sections"]
        },
    }
    state = MONITOR_KEYS.from_stored(header | restored)
    if len(state.sections) != len(groups["sections"]):
        raise ValueError("two sections have one name")
    validate(state)
    return state
