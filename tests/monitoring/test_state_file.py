import dataclasses
import io
import zipfile
from typing import Any, NamedTuple

import numpy as np
import pytest

from bayestc import InputError
from bayestc.monitoring import KeyMap, StateFormat


class Throw(NamedTuple):
    amperes: Any
    seconds: float


@dataclasses.dataclass
class Machine:
    name: str
    last: Throw | None


THROW = KeyMap(Throw, amperes="current", seconds="duration")
MACHINE = KeyMap(Machine, name="id", last=("throw", THROW))
FORMAT = StateFormat("point machines", {"machines": MACHINE})
MACHINES = [
    Machine("P1", Throw(np.array([[1.0, 2.0]]), 3.5)),
    Machine("Wärter", None),
    Machine("P3", Throw(np.array([[4.0], [5.0], [np.nan]]), 6.0)),
]


def restore(contents):
    return [MACHINE.from_stored(stored) for stored in contents.groups["machines"]]


@pytest.fixture
def saved(tmp_path):
    FORMAT.write(tmp_path / "state.npz", {"night": np.int64(7)}, {"machines": MACHINES})
    return tmp_path / "state.npz"


def test_each_field_is_joined_over_the_records_under_its_key(saved):
    expected = {
        "header": '{"format_version": 1, "night": 7}',
        "machines:present": [True, True, True],
        "machines.id": ["P1", "Wärter", "P3"],
        "machines.id:shapes": [[], [], []],
        "machines.throw:present": [True, False, True],
        "machines.throw.current": [1, 2, 4, 5, np.nan],
        "machines.throw.current:shapes": [[1, 2], [3, 1]],
        "machines.throw.duration": [3.5, 6],
        "machines.throw.duration:shapes": [[], []],
    }
    with np.load(saved, allow_pickle=False) as file:
        np.testing.assert_equal({key: file[key].tolist() for key in file}, expected)


@pytest.mark.parametrize("machines", [MACHINES, MACHINES[1:2], []], ids=["all", "None", "empty"])
def test_records_come_back_as_they_were(machines, tmp_path):
    FORMAT.write(tmp_path / "state", {}, {"machines": machines})
    found = FORMAT.read(tmp_path / "state", restore)
    np.testing.assert_equal([vars(m) for m in found], [vars(m) for m in machines])
    assert all(type(m.last.seconds) is float for m in found if m.last)


@pytest.mark.parametrize("counts", [(2, 0, 1), (0, 0), ()])
def test_lists_of_records_come_back_as_they_were(counts, tmp_path):
    class Yard(NamedTuple):
        machines: list[Machine]

    keys = KeyMap(Yard, machines=("machines", [MACHINE]))
    stored = StateFormat("yards", {"yards": keys})
    yards = [Yard(MACHINES[:count]) for count in counts]
    stored.write(tmp_path / "state", {}, {"yards": yards})
    found = stored.read(
        tmp_path / "state", lambda c: list(map(keys.from_stored, c.groups["yards"]))
    )
    np.testing.assert_equal(*([list(map(vars, y.machines)) for y in ys] for ys in (found, yards)))


def test_renamed_and_reordered_fields_read_the_same_file(saved):
    class Stroke(NamedTuple):
        duration_s: float
        current_a: Any

    renamed = KeyMap(Stroke, duration_s="duration", current_a="current")
    found = FORMAT.read(saved, lambda c: renamed.from_stored(c.groups["machines"][0]["throw"]))
    assert (found.duration_s, found.current_a.tolist()) == (3.5, [[1, 2]])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"amperes": "a"}, "the field 'seconds' has no key"),
        ({"amperes": "a", "seconds": "s", "volts": "v"}, "there is no field 'volts'"),
        ({"amperes": "a", "seconds": "a"}, "the key 'a' is given twice"),
        ({"amperes": "a", "seconds": "a.b"}, "the key 'a.b' is not one word"),
    ],
)
def test_a_key_map_must_give_each_field_a_key_of_its_own(keys, message):
    with pytest.raises(TypeError, match=message):
        KeyMap(Throw, **keys)


def test_an_inner_record_needs_its_own_map(tmp_path):
    flat = StateFormat("point machines", {"machines": KeyMap(Machine, name="id", last="throw")})
    with pytest.raises(TypeError, match=r"machines\.throw holds a record"):
        flat.write(tmp_path / "state", {}, {"machines": [Machine("P1", Throw(1.0, 2.0))]})


@pytest.mark.parametrize(("version", "steps"), [(1, "ab"), (2, "b"), (3, "")])
def test_a_file_goes_through_the_migrations_after_its_version(version, steps, tmp_path):
    def noting(step):
        return lambda c: dataclasses.replace(c, header={"steps": c.header["steps"] + step})

    newest = dataclasses.replace(FORMAT, migrations=(noting("a"), noting("b")))
    older = dataclasses.replace(FORMAT, migrations=newest.migrations[: version - 1])
    older.write(tmp_path / "state", {"steps": ""}, {"machines": []})
    assert newest.read(tmp_path / "state", lambda contents: contents.header) == {"steps": steps}


def test_a_newer_file_is_refused(saved):
    dataclasses.replace(FORMAT, migrations=[None]).write(saved, {}, {"machines": MACHINES})
    with pytest.raises(InputError, match="format version 2, but this release reads up to 1"):
        FORMAT.read(saved, restore)


def test_the_state_of_another_asset_is_refused(data_folder):
    with pytest.raises(InputError, match="not a saved state of point machines; it holds sections"):
        FORMAT.read(data_folder / "version3" / "state.npz", restore)


@pytest.mark.parametrize(
    "write",
    [
        lambda file: None,
        lambda file: file.write(b"time,current\n"),
        lambda file: np.save(file, np.zeros(3)),
        lambda file: np.savez(file, weights=np.zeros(3)),
        lambda file: np.savez(file, header='"text"'),
    ],
    ids=["empty", "table", "array", "arrays", "header"],
)
def test_a_file_that_is_no_state_is_refused(write, tmp_path):
    with pytest.raises(InputError, match="state: no such file"):
        FORMAT.read(tmp_path / "state", restore)
    with (tmp_path / "state").open("wb") as file:
        write(file)
    with pytest.raises(InputError, match="state: not a saved monitor state"):
        FORMAT.read(tmp_path / "state", restore)


def test_a_file_that_lacks_any_entry_is_refused(saved, tmp_path):
    with zipfile.ZipFile(saved) as whole:
        for lost in whole.namelist():
            with zipfile.ZipFile(tmp_path / "part", "w") as part:
                for name in set(whole.namelist()) - {lost}:
                    part.writestr(name, whole.read(name))
            with pytest.raises(InputError, match="damaged"):
                FORMAT.read(tmp_path / "part", restore)


def test_a_changed_byte_is_refused_or_does_no_harm(saved):
    whole = saved.read_bytes()
    for at in range(0, len(whole), 7):
        saved.write_bytes(whole[:at] + bytes([whole[at] ^ 0x41]) + whole[at + 1 :])
        try:
            found = FORMAT.read(saved, restore)
        except InputError:
            continue
        np.testing.assert_equal([vars(m) for m in found], [vars(m) for m in MACHINES])


def test_a_write_that_fails_leaves_the_earlier_state(saved):
    before = saved.read_bytes()
    with pytest.raises(ValueError, match="pickle"):
        FORMAT.write(saved, {}, {"machines": [Machine(object(), None)]})
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def rewrite(path, changes):
    """Replace entries with arrays, or with the bytes of an entry."""
    with np.load(path) as file:
        entries = dict(file) | changes
    with zipfile.ZipFile(path, "w") as file:
        for name, entry in entries.items():
            with file.open(f"{name}.npy", "w") as raw:
                raw.write(entry) if isinstance(entry, bytes) else np.save(raw, entry)


def claiming(shape):
    header, raw = {"descr": "<f8", "fortran_order": False, "shape": shape}, io.BytesIO()
    np.lib.format.write_array_header_1_0(raw, header)
    return raw.getvalue() + bytes(24)


def test_the_extra_entry_that_numpy_2_0_wrote_is_passed_over(saved):
    rewrite(saved, {"allow_pickle": np.array(False)})
    assert [machine.name for machine in FORMAT.read(saved, restore)] == ["P1", "Wärter", "P3"]


@pytest.mark.parametrize(
    ("name", "entry"),
    [
        ("throw.duration", claiming((10**13,))),
        ("throw.duration", claiming((2,))),
        ("throw.duration", claiming((3,)).replace(b"(3,)", b"((3,")),
        ("throw.duration", np.array(["3.5", "6"])),
        ("throw.duration", np.array([3.5, 6, 7])),
        ("throw.duration", np.array([3.5, 6j])),
        ("throw.duration:shapes", np.ones((2, 1), int)),
        ("throw.duration:shapes", np.zeros((10**12, 0), int)),
        ("throw.current:shapes", np.array([[5, 1], [10**12, 0]])),
        ("throw.current:shapes", np.array([[-1, -2], [3, 1]])),
        ("throw:present", np.array([2, 0, 1])),
        ("id", np.arange(3)),
    ],
    ids=range(12),
)
def test_a_whole_zip_with_a_wrong_entry_is_refused(saved, name, entry):
    rewrite(saved, {f"machines.{name}": entry})
    with pytest.raises(InputError, match="damaged"):
        FORMAT.read(saved, restore)


def test_a_file_that_would_unpack_to_gigabytes_is_refused_unread(saved):
    with zipfile.ZipFile(saved, "a") as file:
        file.writestr("large.npy", b"")
        file.getinfo("large.npy").file_size = 2 * 10**9
    with pytest.raises(InputError, match=r"would unpack to 2\.0 GB"):
        FORMAT.read(saved, restore)
