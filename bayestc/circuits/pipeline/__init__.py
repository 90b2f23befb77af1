"""A run of the monitor, from the tables and the last state to `status.csv` and the next state.

- `_monitor`: the public `Monitor` and `monitor`.
- `_run_fleet`: opens the log, and spreads its groups of areas over the workers.
- `_carry_over`: fits the last state to the present layout, and finds the repairs that are due.
- `_run_group`: takes one group through the last days again and through its new steps, and forecasts
  the lives (`_forecasts`).
- `_stepper`: samples the readings, learns new sections (`_learning`) and diagnoses the others
  (`_stretch`).
- `_status`, `_history`: `status.csv` and `history.nc`.
- `_result`: what a run returns, and writing it to a folder. `_by_draw` gives it to ArviZ.
- `state`: what one run hands to the next, and its file `state.npz`.
"""

from bayestc.circuits.pipeline._learning import Learner as Learner
from bayestc.circuits.pipeline._monitor import Monitor as Monitor, monitor as monitor
from bayestc.circuits.pipeline._result import (
    MonitorResult as MonitorResult,
    SectionDetail as SectionDetail,
)
from bayestc.circuits.pipeline._run_fleet import RunInputs as RunInputs, run_fleet as run_fleet
from bayestc.circuits.pipeline._stepper import GroupStepper as GroupStepper
from bayestc.circuits.pipeline.state import (
    Method as Method,
    MonitorState as MonitorState,
    RunSettings as RunSettings,
    SectionState as SectionState,
    new_sections as new_sections,
)
