"""The frame that the monitors of all assets share. Nothing here is public.

- `_state_file`: the saved state and its versions. `_key_map`: the keys of its records' fields.
  `_npz` and `_field_types` refuse a damaged one.
- `_result_folder`: the folder of results, which a run changes all at once or not at all.
  `_lock` holds it, `_commit` moves its files, and `_kept` names its earlier states. `_owners` knows
  which command wrote each file, and `_unmarked` tells that from the contents.
- `_workers`: where tasks run, on this machine's cores or on a Dask `_cluster`.
- `_options`: the flags that the commands of several assets take.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from bayestc.monitoring import _options
from bayestc.monitoring._commit import BlockedError as BlockedError
from bayestc.monitoring._options import option as option
from bayestc.monitoring._owners import Command as Command
from bayestc.monitoring._result_folder import (
    REPORT_FILE as REPORT_FILE,
    ResultFolder as ResultFolder,
    open_result_folder as open_result_folder,
)

options = _options

# These need JAX or pandas. They are imported on first use, so that `bayestc --help` stays quick.
_MODULE_OF = {
    "Contents": "_state_file",
    "StateFormat": "_state_file",
    "KeyMap": "_key_map",
    "Stored": "_key_map",
    "Device": "_workers",
    "Workers": "_workers",
    "open_workers": "_workers",
}

if TYPE_CHECKING:
    from bayestc.monitoring._key_map import KeyMap as KeyMap, Stored as Stored
    from bayestc.monitoring._state_file import Contents as Contents, StateFormat as StateFormat
    from bayestc.monitoring._workers import (
        Device as Device,
        Workers as Workers,
        open_workers as open_workers,
    )
else:

    def __getattr__(name):
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
