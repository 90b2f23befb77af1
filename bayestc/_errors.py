"""The errors and the warning that users are meant to catch."""


class InputError(ValueError):
    """A file, table or setting cannot be used. The message names the place and the cause."""


class ClusterError(RuntimeError):
    """A Dask cluster could not finish a task."""


class DiagnosticsWarning(UserWarning):
    """A fit finished, but its own diagnostics say that it should not be trusted."""
