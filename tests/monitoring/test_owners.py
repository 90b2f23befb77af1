import shutil

import pytest

from bayestc import InputError
from bayestc.monitoring import Command, open_result_folder

FORECASTS = "section,time,rul_days,rul_low_days,rul_high_days\n"


def write(folder, command, names, inputs=(), resume=False):
    """Run a command that writes these files, and return the names that the folder then has."""
    with open_result_folder(folder, Command(command, [folder / name for name in inputs])) as out:
        if resume:
            out.resume()
        for name in names.split():
            (out.staging / name).write_text(command)
    return " ".join(sorted(path.name for path in folder.glob("[!.]*")))


def test_only_the_unchanged_unread_files_of_the_same_commands_last_run_are_stale(tmp_path):
    write(tmp_path, "circuits simulate", "layout")
    write(tmp_path, "circuits fit", "posterior.nc")
    write(tmp_path, "circuits monitor", "edited read stale status")
    for name in ("edited", "mine"):
        (tmp_path / name).write_text("the user's")
    left = write(tmp_path, "circuits monitor", "status", inputs=["read"])
    assert left == "edited layout mine posterior.nc read status"


def test_a_night_keeps_the_first_nights_posterior_and_a_fresh_start_does_not(tmp_path):
    write(tmp_path, "circuits monitor", "forecasts.csv posterior.nc state.npz")
    for _ in range(2):
        left = write(tmp_path, "circuits monitor", "state.npz", resume=True)
        assert left == "posterior.nc state.npz"
    assert write(tmp_path, "circuits monitor", "state.npz") == "state.npz"


def test_a_folder_is_an_assets_for_as_long_as_its_results_are_there(tmp_path):
    write(tmp_path, "ballast simulate", "strains.csv")
    write(tmp_path, "points monitor", "throws.csv")
    with pytest.raises(InputError, match=r"`bayestc points monitor` \(throws.csv\)"):
        write(tmp_path, "ballast forecast", "status.csv")
    (tmp_path / "throws.csv").unlink()
    assert write(tmp_path, "ballast forecast", "status.csv") == "status.csv strains.csv"


@pytest.mark.parametrize("damage", ["", "[]", '{"files": {"old": 1}}'])
def test_a_damaged_marker_removes_nothing(tmp_path, damage):
    write(tmp_path, "points monitor", "old")
    (tmp_path / ".bayestc.json").write_text(damage)
    assert write(tmp_path, "points monitor", "new") == "new old"


@pytest.mark.parametrize(
    ("asset", "name", "header"),
    [
        ("ballast", "status.csv", "section,cycles,strain,eol,eol_low,eol_high,rul"),
        ("ballast", "status.csv", '\ufeff"section";"cycles";"eol";"eol_low"'),
        ("points", "throws.csv", "machine,throw,score,fault,direction"),
        ("points", "steps.csv", "seconds,error,limit,fault,rho"),
        ("suspension", "modes.csv", "time,state,damping,probability,distance_m"),
        ("geometry", "forecasts.csv", "segment,rul_days,rul_low_days,tamping_rank"),
        ("geometry", "posterior.nc", None),
    ],
)
def test_results_without_a_marker_are_known_by_their_contents(
    tmp_path, data_folder, asset, name, header
):
    if header:
        (tmp_path / name).write_text(header + "\n", encoding="utf-8")
    else:
        shutil.copy(data_folder / "version1" / "geometry.nc", tmp_path / name)
    with pytest.raises(InputError, match=f"bayestc {asset}"):
        write(tmp_path, "circuits monitor", "report.html")
    assert "report.html" in write(tmp_path, f"{asset} monitor", "report.html")


@pytest.mark.parametrize(("text", "stays"), [(FORECASTS, False), ("day,weather\n", True)])
def test_without_a_marker_only_the_monitors_own_forecasts_are_stale(
    tmp_path, data_folder, text, stays
):
    shutil.copy(data_folder / "release1" / "status.csv", tmp_path)
    (tmp_path / "forecasts.csv").write_text(text)
    assert ("forecasts.csv" in write(tmp_path, "circuits monitor", "status.csv")) == stays
