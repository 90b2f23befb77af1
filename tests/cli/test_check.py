"""`bayestc check`, and the function behind it."""

import subprocess
import sys

import pandas as pd
import pytest

from bayestc import InputError
from bayestc.tables import read_table

LOG = (
    "Timestamp,Record,T1,T2\n,,mA,mA\n2024-05-17 10:00,1,410,Shutdown\n"
    "2024-05-17 10:30,2,412,520\n2024-05-17 11:00,3,411,522\n"
)
LAYOUT = "section,track,area,threshold\nT1,up,Yard,0.25\nT2,up,Yard,0.25\n"
# The command, which must not have loaded JAX when it ends.
PROGRAM = """
import sys
from bayestc.cli import main
try:
    main()
finally:
    print("JAX is loaded" if "jax" in sys.modules else "")
"""


def test_check_reports_every_file_and_fails_if_one_cannot_be_read(tmp_path):
    for name, text in {"bad.csv": LOG.replace("T2", "T9"), "log.csv": LOG, "l.csv": LAYOUT}.items():
        (tmp_path / name).write_text(text)
    bad, log, layout = (str(tmp_path / name) for name in ("bad.csv", "log.csv", "l.csv"))
    arguments = ["check", bad, log, "--layout", layout, "--timezone", "Europe/Amsterdam"]
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM, *arguments], capture_output=True, text=True
    )
    assert done.returncode == 2
    assert "bad.csv: unknown section 'T9'" in done.stderr
    assert "log.csv: currents, 5 readings" in done.stdout
    assert "from 2024-05-17 08:00:00 to 2024-05-17 09:00:00 UTC, usual step 30 min" in done.stdout
    assert "T2 A 2 0.52 0.522" in " ".join(done.stdout.split())
    assert "'Shutdown'" in done.stdout
    assert "counters: 'Record'" in done.stdout
    assert "JAX" not in done.stdout


@pytest.mark.parametrize(
    ("kind", "text", "step"),
    [
        ("layout", LAYOUT, None),
        ("events", "section,time\nT1,2024-05-01\nT1,2024-05-04\n", "3D"),
        ("cases", "section,state,onset,failure\nT1,ballast,2024-05-01,\n", None),
        ("exclusions", "start,end,area\n2024-05-01,2024-05-02,Yard\n", None),
        ("rain", "time,area,rain\n2024-05-01,A,0\n2024-05-01,B,0\n2024-05-02,A,1\n", "1D"),
        ("weather", "# STN,YYYYMMDD,HH,T,RH\n260,20240501,1,90,0\n260,20240501,2,85,3\n", "1h"),
        ("points", "machine,throw,time,current\nP1,1,0.00,2\nP1,1,0.02,3\n", "20ms"),
        ("labels", "throw,fault\n4,obstruction\n", None),
        ("ballast", "cycles,strain\n100,0.001\n", None),
        ("geometry", "segment,date,top\nK1,2024-01-10,2\nK1,2024-02-09,3\n", "30D"),
        ("segments", "segment,start,end\nK1,0,200\n", None),
        ("accelerations", "time,position,vertical_left\n0,0,1\n0.002,0.1,2\n", "2ms"),
        (
            "suspension",
            "t (s),Bogie Lateral Acc,bogie_yaw_rate,body_lateral_acc\n0,1,2,3\n0.01,1,2,3\n",
            "10ms",
        ),
    ],
)
def test_a_tables_columns_tell_its_kind(tmp_path, kind, text, step):
    (tmp_path / "table.csv").write_text(text)
    contents = read_table(tmp_path / "table.csv")
    assert (contents.kind, contents.step) == (kind, step and pd.Timedelta(step))


def test_an_unknown_kind_is_refused_with_the_known_ones():
    with pytest.raises(InputError, match="one of 'currents', 'rain'"):
        read_table(pd.DataFrame(), kind="snow")
