"""A folder of results that one run at a time changes, all at once or not at all."""

import contextlib
import shutil
from collections.abc import Iterator
from pathlib import Path

from bayestc import InputError
from bayestc.monitoring import _kept
from bayestc.monitoring._commit import (
    STAGING,
    BlockedError,
    commit,
    files_in,
    latest_files,
    link,
    publish,
)
from bayestc.monitoring._kept import EXTENDED_FILE, KEPT_STATES, STATE_FILE
from bayestc.monitoring._lock import locked
from bayestc.monitoring._owners import Command, Owners
from bayestc.runtime import uninterrupted

REPORT_FILE = "report.html"
_EARLIER = ".bayestc.earlier"


class ResultFolder:
    """Where a run finds the results of the last one, and where it writes its own.

    Attributes:
        published: The user's folder, which holds the earlier results until the run has succeeded.
        staging: The folder to write to. It starts empty.
        earlier: The folder with the history and posterior that go with the state from `resume`.
    """

    def __init__(self, published: Path) -> None:
        self.published = self.earlier = published
        self.staging = published / STAGING
        self._files = latest_files(published)
        self._undone, self._resumed = 0, False

    @property
    def report(self) -> Path:
        """Where to write the page."""
        return self.staging / REPORT_FILE

    @property
    def state(self) -> Path:
        """Where to save the monitor."""
        return self.staging / STATE_FILE

    @property
    def earlier_state(self) -> Path | None:
        """The monitor that the last run saved, if there is one. To go on from it, call `resume`."""
        return self._files.get(STATE_FILE)

    def resume(self, undo: int = 0) -> Path | None:
        """Return the state that this run goes on from, or None if the folder has none.

        Args:
            undo: How many of the last runs to undo first. If this run succeeds, they are gone.

        Raises:
            InputError: If fewer earlier states are kept.
        """
        kept = len(_kept.kept_numbers(self._files))
        if undo > kept:
            most = f"only {kept} can be undone" if kept else "no earlier state is kept there"
            runs = "the last run" if undo == 1 else f"the last {undo} runs"
            raise InputError(f"--rewind cannot undo {runs} in {self.published}: {most}")
        base = _kept.before_runs(self._files, undo)
        self._undone, self._resumed = undo, STATE_FILE in base
        state = base.pop(STATE_FILE, None)
        if any(path != self.published / name for name, path in base.items()):
            self.earlier = self.published / _EARLIER
            shutil.rmtree(self.earlier, ignore_errors=True)
            for name, path in base.items():
                link(path, self.earlier / name)
        return state

    def _finish(self, owners: Owners | None) -> set[str]:
        """Stage the folder's own records beside the results, and return the files to remove."""
        if owners is None:
            return self._keep_states(set())
        staged = files_in(self.staging)
        owners.check_names(staged)
        stale = owners.stale(staged).difference(_kept.BUILT_ON if self._resumed else ())
        remove = stale | self._keep_states(stale)
        owners.mark(self.staging, remove)
        return remove

    def _keep_states(self, stale: set[str]) -> set[str]:
        """Stage the state that this run replaces as a kept one. Return the kept files to drop."""
        staged = files_in(self.staging)
        if STATE_FILE not in staged:
            return set()
        numbers = _kept.kept_numbers(self._files)
        number, line = max(numbers, default=0) + 1, numbers[self._undone :]
        base = _kept.before_runs(self._files, self._undone)
        keeps = STATE_FILE in base
        for name, path in base.items():
            if name not in staged and name not in stale:
                if path != self._files.get(name):
                    link(path, self.staging / name)
            elif keeps and not (self._resumed and name == EXTENDED_FILE):
                link(path, self.staging / _kept.kept_name(number, name))
        return _kept.kept_except(self._files, line[: KEPT_STATES - keeps])


@contextlib.contextmanager
def open_result_folder(folder: Path, command: Command | None = None) -> Iterator[ResultFolder]:
    """Lock a folder for one run. If the run succeeds, the files that it staged move into it.

    If it is killed before its commit, nothing has changed. If it is killed after, the next run
    moves the remaining files before it starts.

    Args:
        folder: The user's folder, which is made if need be.
        command: What is running. With it, other assets' results are spared and its own stale files
            are removed.

    Raises:
        InputError: If a file is in the folder's place, another run is using the folder, or it holds
            another asset's results.
        BlockedError: If a file cannot be replaced. The run is then kept for the next one.
    """
    with locked(folder, tidy=lambda: _clear_scratch(folder)):
        with uninterrupted(), contextlib.suppress(BlockedError):
            publish(folder)
        _clear_scratch(folder)
        results = ResultFolder(folder)
        owners = Owners(folder, results._files, command) if command else None
        if owners:
            owners.check_results()
        results.staging.mkdir()
        yield results
        remove = results._finish(owners)
        with uninterrupted(last=True):
            commit(folder, remove)
            publish(folder)


def _clear_scratch(folder: Path) -> None:
    for name in (STAGING, _EARLIER):
        if (folder / name).exists():
            shutil.rmtree(folder / name, ignore_errors=True)
