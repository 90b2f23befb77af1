"""What one run of the monitor hands to the next, and its file.

`_state` has the records, and `_plot_summary` the past that the report draws. `_store` writes them
to `state.npz` under the keys in `_stored_keys`, `_migrate` reads older files, and `_validate`
refuses damaged ones.
"""

from bayestc.circuits.pipeline.state._state import (
    Fit as Fit,
    Method as Method,
    MonitorState as MonitorState,
    RunSettings as RunSettings,
    SectionState as SectionState,
    new_sections as new_sections,
)
from bayestc.circuits.pipeline.state._store import (
    load_state as load_state,
    save_state as save_state,
)
