"""Ending a command at once on Ctrl-C or SIGTERM.

A `KeyboardInterrupt` will not do. Python raises it only in the main thread, and not while that is
in compiled code. JAX's callback for the garbage collector can swallow it, and thread pools wait for
their tasks. So a thread of its own hears the signal, tidies up, and ends the process.

Only the command line calls `stop_on_signals`. Without that, nothing here has any effect.
"""

import atexit
import contextlib
import dataclasses
import os
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_SHOW_CURSOR = b"\x1b[?25h"
# What a command that has changed its folder is left to print its summary.
_SUMMARY_SECONDS = 0.7


@dataclasses.dataclass
class _Command:
    """What a stop has to know of this process.

    Attributes:
        watched: Whether the thread that hears signals has been started.
        busy: The threads that are at a step which must be finished, or are waiting to begin one.
        tidy: What to call before the end, last first.
        status: The exit status, once it is too late to stop.
    """

    watched: bool = False
    busy: list[int] = dataclasses.field(default_factory=list)
    tidy: list[Callable[[], None]] = dataclasses.field(default_factory=list)
    status: int | None = None


_command, _turn = _Command(), threading.RLock()


def stop_on_signals() -> None:
    """From now on, end this process on SIGINT or SIGTERM. The status is 128 plus its number."""
    if _command.watched or threading.current_thread() is not threading.main_thread():
        return
    _command.watched = True
    # Windows can wake a socket, but no pipe.
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach(), warn_on_full_buffer=False)
    threading.Thread(target=_watch, args=[reader], name="bayestc-stop", daemon=True).start()
    for number in _SIGNALS:
        # A shell makes its background jobs ignore Ctrl-C.
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, _halt_main_thread)
            # Python's own last steps would be killed, which a caller would take for a stopped run.
            atexit.register(signal.signal, number, signal.SIG_IGN)


@contextlib.contextmanager
def uninterrupted(last: bool = False) -> Iterator[None]:
    """Make a stop wait for this step, which has to be short.

    After the `last` step it is too late to stop, and the status says whether that step succeeded.
    """
    _command.busy.append(threading.get_ident())
    try:
        with _turn:
            if last:
                _command.status = 1
            yield
            if last:
                _command.status = 0
    finally:
        _command.busy.remove(threading.get_ident())


@contextlib.contextmanager
def on_stop(tidy: Callable[[], None]) -> Iterator[None]:
    """Have `tidy` called if the process is stopped meanwhile. It must take no lock."""
    _command.tidy.append(tidy)
    try:
        yield
    finally:
        with uninterrupted():
            _command.tidy.remove(tidy)


def _halt_main_thread(*_: object) -> None:
    """Leave the interpreter to the watcher."""
    if _command.status is None and threading.get_ident() not in _command.busy:
        threading.Event().wait()


def _watch(reader: socket.socket) -> None:
    while (number := reader.recv(1)[0]) not in _SIGNALS:
        pass
    _turn.acquire()
    status = _command.status
    try:
        if status is not None:
            _turn.release()
            time.sleep(_SUMMARY_SECONDS)
        # Other threads go on, and would draw their bars or report the files that they miss.
        terminal, nowhere = os.dup(2), os.open(os.devnull, os.O_WRONLY)
        os.dup2(nowhere, 1)
        os.dup2(nowhere, 2)
        for tidy in _command.tidy[::-1]:
            with contextlib.suppress(OSError):
                tidy()
        if os.isatty(terminal):
            os.write(terminal, _SHOW_CURSOR + b"\n")
        if status is None:
            os.write(terminal, b"Stopped. Nothing was changed.\n")
    finally:
        os._exit(128 + number if status is None else status)
