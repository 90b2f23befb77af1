import json
import os
import re
import shutil
import subprocess
import sys
import tomllib

import arviz
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

from bayestc import circuits
from bayestc.cli import _app
from tests.helpers import area

MONITOR = "circuits monitor currents.csv --layout layout.csv --rain rain.csv --out out"
NIGHT = "circuits monitor night.csv --layout layout.csv --rain rain.csv --out out --resume"


def run(command):
    return CliRunner().invoke(_app, command.split(), catch_exceptions=False)


def results(folder):
    return {
        path.name: path.read_bytes() for path in folder.iterdir() if not path.name.endswith(".lock")
    }


@pytest.fixture
def folder(network, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    currents, layout, rain = area(network, "A002")
    currents[:-24].to_csv("currents.csv")
    currents[-24:].to_csv("night.csv")
    layout.to_csv("layout.csv", index=False)
    rain.to_csv("rain.csv")
    return tmp_path


def test_help_imports_none_of_the_slow_libraries():
    command = [sys.executable, "-X", "importtime", "-m", "bayestc", "circuits", "monitor", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "remaining life" in done.stdout
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"jax", "matplotlib", "numpy", "pandas"}


@pytest.mark.slow
def test_the_demo_finds_every_fault_and_samples_with_nuts(tmp_path):
    done = run(f"demo --out {tmp_path}")
    assert done.exit_code == 0
    status, cases = (
        pd.read_csv(tmp_path / name, index_col=0) for name in ("status.csv", "inputs/cases.csv")
    )
    assert set(cases["state"]) == set(circuits.STATES) - {"unexplained_loss"}
    assert (status["state"] == "healthy").to_dict() == (cases["state"] == "healthy").to_dict()
    found, true = (
        table[["state", "other_state"]].fillna("").apply(set, axis=1)[cases.index]
        for table in (status, cases)
    )
    # A bond's first big jump may pass for an object, and then the demo must own up to it.
    wrong = cases[found != true]
    assert set(wrong["kind"]) <= {"loose_bond"}
    assert f"{18 - len(wrong)} of 18 findings are what was simulated" in done.stdout
    assert re.findall(r"(\S+) was simulated as", done.stdout) == list(wrong.index)
    assert arviz.from_netcdf(tmp_path / "posterior.nc")["posterior"].sizes["chain"] == 4
    assert (tmp_path / "report.html").read_text().count("<img") == (
        status["state"] != "healthy"
    ).sum()
    visits = re.findall(r"by (\d{4}-\d\d-\d\d)", done.stdout)
    assert len(visits) > 2
    assert visits == sorted(visits)


@pytest.mark.slow
def test_simulate_fit_calibrate_and_monitor_feed_each_other(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tables = "in/currents.parquet --layout in/layout.csv --rain in/rain.parquet"
    (tmp_path / "at.csv").write_text("section,time\nA001-1,2000-01-01\n")
    for command in (
        "simulate --out in --areas 2 --days 150 --steps-per-day 24 --ongoing",
        f"fit {tables} --method laplace --out fit",
        f"calibrate {tables} --cases in/cases.csv --out library",
        f"monitor {tables} --posterior fit/posterior.nc --faults library/faults.toml "
        "--forecast-at at.csv --out out",
    ):
        done = run(f"circuits {command}")
        assert done.exit_code == 0, done.output
    assert pd.read_csv("out/status.csv")["state"][0] == "insulated_joint"
    assert "1 forecasts are empty" in done.stdout
    assert list(pd.read_csv("out/forecasts.csv")) == [
        "section",
        "time",
        "rul_days",
        "rul_low_days",
        "rul_high_days",
    ]
    library = tomllib.loads((tmp_path / "library" / "faults.toml").read_text())
    page = (tmp_path / "library" / "report.html").read_text()
    assert circuits.fault_parameters("library/faults.nc") == circuits.FaultLibrary.load(
        "library/faults.toml"
    )
    tables = [table for table in library.values() if isinstance(table, dict)]
    assert len(tables) > 5
    assert all(f"<td>{key}</td>" in page for table in tables for key in table)
    assert all(
        "A001-1" in (tmp_path / name / "report.html").read_text()
        for name in ("fit", "library", "out")
    )

    monitor = "circuits monitor in/currents.parquet --layout in/layout.csv --out drawn --resume"
    assert run(f"{monitor} --faults library/faults.nc --draws 3").exit_code == 0
    assert pd.read_csv("drawn/status.csv")["state"][0] == "insulated_joint"
    with np.load("drawn/state.npz") as state:
        saved = [tomllib.loads(text) for text in json.loads(state["header"].item())["fault_draws"]]
    sampled = xr.load_dataset("library/faults.nc", group="posterior")["longest_life_days"]
    ends = sampled.sel(gradual_fault="insulated_joint").values.ravel()[[0, -1]]
    assert [each["insulated_joint"]["life_days"][1] for each in saved[::2]] == list(ends)
    refused = run(f"{monitor} --draws 2")
    assert refused.exit_code == 2
    assert "begun with --draws 3" in refused.output


@pytest.mark.slow
@pytest.mark.parametrize(
    "weather", ["--temperature celsius.csv", "--temperature knmi.txt", "--rain knmi.txt"]
)
def test_the_effect_of_temperature_is_learnt_from_a_table_or_a_knmi_file(
    weather, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    rng, times = np.random.default_rng(0), pd.date_range("2024-03-01", periods=75 * 24, freq="h")
    # Unrelated from hour to hour, so that neither a drift nor the time of day can stand in for it.
    tenths = rng.integers(-50, 150, len(times))
    amperes = 0.45 - 0.002 * tenths / 10 + rng.normal(0, 0.002, len(times))
    pd.DataFrame({"time": times, "S": amperes}).to_csv("currents.csv", index=False)
    pd.DataFrame({"time": times, "air": tenths / 10}).to_csv("celsius.csv", index=False)
    starts = times - pd.Timedelta(hours=1)
    rows = [
        f"  260,{t:%Y%m%d},{t.hour + 1:5},{x:5},    0" for t, x in zip(starts, tenths, strict=True)
    ]
    (tmp_path / "knmi.txt").write_text("\n".join(["# STN,YYYYMMDD,   HH,    T,   RH", "", *rows]))
    (tmp_path / "layout.csv").write_text("section,track,area,threshold\nS,t,a,0.25\n")
    done = run(f"circuits fit currents.csv --layout layout.csv {weather} --method laplace --out o")
    assert done.exit_code == 0, done.output
    gain = arviz.from_netcdf("o/posterior.nc")["posterior"]["warmth_gain"]
    assert float(gain.median()) == pytest.approx(-0.002, rel=0.1)


@pytest.mark.parametrize(
    ("command", "edit", "message"),
    [
        (MONITOR.replace("currents", "nothing"), None, "nothing.csv: no such file"),
        (MONITOR, ("threshold", "limit"), "layout.csv: no column 'threshold'"),
        (MONITOR, ("A002-3", "A002-9"), "currents.csv: unknown section 'A002-3'"),
        (MONITOR, ("threshold\n", "threshold\nX,t,a,1\n"), "no column or rows for section 'X'"),
        (MONITOR, ("0.25", "250"), "same unit"),
        (MONITOR, ("0.25", "-1"), "row 2: threshold must be a positive number"),
        (MONITOR.replace("currents", "night"), None, "night.csv: the log is too short"),
        (MONITOR.replace("monitor", "fit") + " --section B7", None, "unknown section 'B7'"),
        (MONITOR + " --timezone Mars", None, "unknown time zone 'Mars'"),
        (MONITOR + " --posterior rain.csv", None, "rain.csv: not a netCDF posterior"),
        (MONITOR + " --repairs rain.csv", None, "rain.csv: no column 'section'"),
        (MONITOR + " --rain layout.csv", None, "layout.csv: no column 'time'"),
        (MONITOR + " --temperature layout.csv", None, "layout.csv: no column 'time'"),
        (MONITOR + " --learning-days 1", None, "raise --learning-days"),
        (MONITOR + " --out rain.csv", None, "this is a file"),
        ("circuits simulate --out out --tracks two", None, "--tracks takes numbers"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(folder, command, edit, message):
    if edit:
        (folder / "layout.csv").write_text((folder / "layout.csv").read_text().replace(*edit))
    done = run(command)
    assert done.exit_code == 2
    assert message in done.stderr.splitlines()[-1]
    assert not (folder / "out" / "status.csv").exists()


def test_a_wrong_year_is_refused_before_anything_is_computed(folder):
    currents = pd.read_csv("currents.csv", index_col=0, parse_dates=True)
    pd.concat([currents[:100].shift(freq="-13000D"), currents]).to_csv("currents.csv")
    assert "limit of 30 years" in run(MONITOR).stderr


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
def test_a_full_disk_leaves_the_last_results_and_the_next_night_recovers(folder, result):
    import resource

    assert run(MONITOR).exit_code == 0
    before, limits = results(folder / "out"), resource.getrlimit(resource.RLIMIT_FSIZE)
    # Room for nothing, for the copy of the history but not its growth, and for all but one file.
    largest = max(len(data) for name, data in before.items() if name != "posterior.nc")
    for room in (1000, len(before["history.nc"]), largest - 5000):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        try:
            done = run(NIGHT)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert (done.exit_code, "could not write" in done.stderr) == (1, True)
        assert results(folder / "out") == before

    assert run(NIGHT).exit_code == 0
    history = xr.load_dataset(folder / "out" / "history.nc")
    xr.testing.assert_allclose(
        history, result.history.sel(section=history["section"].values), atol=1e-6
    )


@pytest.mark.slow
def test_a_second_night_compiles_nothing(folder, data_folder):
    environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")}
    saved, cached = data_folder / "version1", []
    command = [sys.executable, "-m", "bayestc", "circuits", "monitor", "--resume", "--out", "out"]
    (folder / "out").mkdir()
    shutil.copy(saved / "state.npz", folder / "out")
    for hours in (10, 24):
        pd.read_csv(saved / "next.csv").head(hours).to_csv("night.csv", index=False)
        subprocess.run(
            [*command, "night.csv", "--layout", saved / "layout.csv"],
            env=environment | {"XDG_CACHE_HOME": str(folder / "cache")},
            check=True,
        )
        cached.append({path.name for path in (folder / "cache" / "bayestc").iterdir()})
    assert any("filter_group" in name for name in cached[0])
    assert cached[1] == cached[0]


@pytest.mark.slow
def test_a_forgotten_resume_is_named_and_a_bad_night_can_be_undone(folder):
    assert run(MONITOR).exit_code == 0
    forgotten = run(NIGHT.removesuffix(" --resume"))
    assert (forgotten.exit_code, "--resume" in forgotten.stderr) == (2, True)
    assert "--learning-days" not in forgotten.stderr

    night = pd.read_csv("night.csv", index_col=0, parse_dates=True)
    night.shift(freq="100D").to_csv("wrong.csv")
    assert run(NIGHT.replace("night.csv", "wrong.csv")).exit_code == 0
    refused = run(NIGHT)
    assert (refused.exit_code, "--rewind" in refused.stderr) == (2, True)

    pd.DataFrame({"start": night.index[:1], "end": night.index[2]}).to_csv("work.csv", index=False)
    done = run(f"{NIGHT} --rewind --exclude work.csv")
    assert "9 readings were left out because they are in a period" in " ".join(done.stdout.split())
    assert pd.to_datetime(pd.read_csv("out/status.csv")["time"]).max() == night.index[-1]
    assert xr.load_dataset("out/history.nc")["time"][-1] == night.index[-1].tz_convert(None)
