"""What holds for every command: its folder, signals, caches and cluster."""

import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

import bayestc
from bayestc.cli import _app

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals or flock")
SOURCE = str(Path(bayestc.__file__).parent.parent)


def run(command):
    return CliRunner().invoke(_app, command.split(), catch_exceptions=False)


def python(script, *arguments, **environment):
    return subprocess.run(
        [sys.executable, "-c", script, *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": SOURCE} | environment,
        capture_output=True,
        text=True,
        timeout=120,
    )


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.suffix != ".lock"}


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_version_is_printed():
    assert run("--version").stdout == f"bayestc {bayestc.__version__}\n"


@pytest.mark.parametrize("command", ["points monitor", "suspension monitor"])
def test_a_seed_that_nothing_uses_is_accepted_but_not_offered(command):
    assert "--seed" not in run(f"{command} --help").stdout
    assert "no effect" not in run(f"{command} none.csv --out out").stderr
    done = run(f"{command} none.csv --out out --seed 3")
    assert "--seed has no effect" in done.stderr
    assert "none.csv: no such file" in done.stderr


def test_a_command_clears_its_last_files_and_spares_another_assets(tmp_path):
    assert run("ballast simulate --out out").exit_code == 0
    before = contents(tmp_path / "out")
    done = run("suspension simulate --seconds 2 --out out")
    assert done.exit_code == 2
    assert "`bayestc ballast simulate` (truth.csv)" in done.stderr
    assert contents(tmp_path / "out") == before
    assert run("ballast example --out out").exit_code == 0
    assert [path.name for path in Path("out").glob("[!.]*")] == ["strains.csv"]


@pytest.mark.parametrize(
    "command", ["ballast forecast", "points monitor", "suspension fit", "geometry forecast"]
)
def test_the_first_releases_results_are_refused_before_any_work(tmp_path, data_folder, command):
    Path("out").mkdir()
    for name in ("status.csv", "state.npz"):
        shutil.copy(data_folder / "release1" / name, "out")
    done = run(f"{command} none.csv --out out")
    assert done.exit_code == 2
    assert "`bayestc circuits monitor` (state.npz, status.csv)" in done.stderr


@posix
@pytest.mark.parametrize("answer", [errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP])
def test_a_file_system_without_locks_still_takes_one_run_at_a_time(monkeypatch, answer):
    from bayestc.monitoring import open_result_folder

    def flock(*_):
        raise OSError(answer, os.strerror(answer))

    monkeypatch.setattr("fcntl.flock", flock)
    with open_result_folder(Path("out")):
        assert "another run" in run("ballast example --out out").stderr
    assert run("ballast example --out out").exit_code == 0


# A command that is signalled at the point that its second argument names.
SIGNALLED = """
import gc, os, pathlib, sys, threading, time
from bayestc.monitoring import open_result_folder
from bayestc.runtime import stop_on_signals

stop_on_signals()
number, moment = int(sys.argv[1]), sys.argv[2]

def signal_and_wait(seconds):
    os.kill(os.getpid(), number)
    time.sleep(seconds)

def replace(source, target, real=os.replace):
    real(source, target)
    if moment == "commit":
        signal_and_wait(0.05)

os.replace = replace
with open_result_folder(pathlib.Path(sys.argv[3])) as folder:
    for name in "ab":
        (folder.staging / name).write_text("new")
    if moment == "collector":
        gc.callbacks.append(lambda *_: signal_and_wait(30))
        gc.collect()
    if moment == "thread":
        thread = threading.Thread(target=signal_and_wait, args=[30])
        thread.start()
        thread.join()
"""


@posix
@pytest.mark.parametrize(
    ("number", "moment", "status", "left"),
    [
        (signal.SIGINT, "collector", 130, b"old"),
        (signal.SIGTERM, "thread", 143, b"old"),
        (signal.SIGTERM, "commit", 0, b"new"),
    ],
)
def test_a_signal_changes_nothing_unless_the_commit_has_begun(
    tmp_path, number, moment, status, left
):
    for name in "ab":
        Path(name).write_text("old")
    listening = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    done = python(listening + SIGNALLED, int(number), moment, tmp_path)
    assert done.returncode == status
    assert done.stderr == ("Stopped. Nothing was changed.\n" if status else "")
    assert contents(tmp_path) == {"a": left, "b": left}


@posix
def test_a_stopped_run_leaves_no_new_folder(tmp_path):
    assert python(SIGNALLED, int(signal.SIGTERM), "thread", "new/out").returncode == 143
    assert not list(tmp_path.iterdir())


def test_a_command_that_is_called_in_python_leaves_the_signals_alone():
    before = signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)
    assert run("ballast example --out out").exit_code == 0
    assert (signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)) == before


COMPILE_TWICE = """
import jax, pathlib, warnings
from bayestc.runtime import guard_compilation_cache

warnings.simplefilter("error")
guard_compilation_cache()
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
hits = []
jax.monitoring.register_event_listener(lambda event, **_: hits.append("cache_hits" in event))
for keep in (None, 100, None, 0, None):
    for entry in pathlib.Path("cache").glob("*-cache"):
        entry.write_bytes(entry.read_bytes()[:keep])
    jax.clear_caches()
    hits.clear()
    assert jax.jit(lambda x: 2 * x)(4.0).item() == 8
    print(sum(hits), end="")
"""


def test_a_truncated_entry_of_the_compilation_cache_is_compiled_once_and_then_found():
    done = python(COMPILE_TWICE, JAX_COMPILATION_CACHE_DIR="cache")
    assert (done.stdout, done.returncode) == ("00101", 0), done.stderr


@pytest.mark.slow
def test_a_fit_needs_no_home():
    # Not even root can write below a file.
    Path("file").touch()
    homeless = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME"], f"{Path.cwd()}/file/x")
    assert run("suspension simulate --seconds 4 --out run").exit_code == 0
    main = "from bayestc.__main__ import main; main()"
    fit = "suspension fit run/log.csv --vehicle run/vehicle.toml --draws 20 --out run"
    done = python(main, *fit.split(), MPLCONFIGDIR="", **homeless)
    assert done.returncode == 0, done.stderr
    assert "Matplotlib" not in done.stderr
    assert {"posterior.nc", "vehicle.toml", "log.csv"} < set(contents(Path("run")))
