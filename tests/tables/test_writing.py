import subprocess
import sys

import pandas as pd
import pytest

from bayestc import InputError
from bayestc.tables._folder import transaction
from bayestc.tables._write import write_csv

# For each folder, a child writes two files and dies without cleaning up: in the first folder at
# its first use of the file system, in the second at its second, and so on.
RUN = """
import os, pathlib, sys
from bayestc.tables._folder import transaction

def die(event, _):
    global left
    if event in ("open", "os.rename", "os.mkdir", "os.rmdir"):
        left -= 1
        if left == -1:
            os._exit(9)

for left, folder in enumerate(sys.argv[1:]):
    if not os.fork():
        sys.addaudithook(die)
        with transaction(pathlib.Path(folder)) as staging:
            for name in "ab":
                (staging / name).write_text("new")
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.wait()[1]))
"""
INTRUDE = """
import pathlib, sys
from bayestc.tables._folder import transaction

with transaction(pathlib.Path(sys.argv[1])) as staging:
    (staging / "a").write_text("second")
"""


def contents(folder):
    return "".join((folder / name).read_text() for name in "ab")


def test_no_cell_runs_as_a_formula_and_numbers_stay_numbers(tmp_path):
    names = ["=1+1", "+A", "-A", "@A", "007"]
    frame = pd.DataFrame(
        {"section": names, "x": -1.5, "time": pd.Timestamp("2024-01-01", tz="UTC")}
    )
    write_csv(frame, tmp_path / "out.csv")
    lines = (tmp_path / "out.csv").read_text().splitlines()[1:]
    expected = ["'=1+1", "'+A", "'-A", "'@A", "007"]
    assert lines == [f"{name},-1.5,2024-01-01T00:00:00+00:00" for name in expected]


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
def test_a_run_killed_at_any_moment_leaves_whole_files_and_the_next_run_recovers(tmp_path):
    folders = [tmp_path / str(moment) for moment in range(30)]
    for folder in folders:
        folder.mkdir()
        for name in "ab":
            (folder / name).write_text("old")
    statuses = subprocess.check_output([sys.executable, "-c", RUN, *folders], text=True).split()
    assert (statuses[0], statuses[-1]) == ("9", "0")
    assert set(map(contents, folders)) == {"oldold", "newold", "newnew"}
    for folder in folders:
        with transaction(folder):
            assert contents(folder) in ("oldold", "newnew")


def test_a_second_run_on_a_folder_is_refused_and_does_not_disturb_the_first(tmp_path):
    with transaction(tmp_path) as staging:
        (staging / "a").write_text("first")
        second = subprocess.run(
            [sys.executable, "-c", INTRUDE, tmp_path], capture_output=True, text=True
        )
        with pytest.raises(InputError, match="another run"), transaction(tmp_path):
            pass
    assert "another run is using this folder" in second.stderr
    assert (tmp_path / "a").read_text() == "first"
