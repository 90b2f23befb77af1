import os

import pytest

from bayestc import InputError
from bayestc.monitoring import BlockedError, open_result_folder


def night(folder, name, undo=0, resume=True):
    """Add a letter to the state and the history, as a monitor adds a night. Return the state."""
    with open_result_folder(folder) as results:
        state = results.resume(undo) if resume else None
        before = state.read_text() if state else ""
        past = (results.earlier / "history.nc").read_text()[: len(before)] if state else ""
        for path, text in ((results.state, before), (results.staging / "history.nc", past)):
            path.write_text(text + name)
        (results.staging / "status.csv").write_text(before + name)
        if not state:
            (results.staging / "posterior.nc").write_text(name)
    return (folder / "state.npz").read_text()


def visible(folder):
    return {path.name: path.read_text() for path in folder.glob("[!.]*")}


def test_five_runs_can_be_undone_and_an_undone_run_is_gone(tmp_path):
    for name in "abcdefgh":
        night(tmp_path, name)
    with pytest.raises(InputError, match="only 5 can be undone"):
        night(tmp_path, "x", undo=6)
    assert night(tmp_path, "X", undo=1) == "abcdefgX"
    assert night(tmp_path, "Y", undo=2) == "abcdefY"
    assert night(tmp_path, "Z", undo=4) == "abcZ"
    assert len(list(tmp_path.glob(".*.npz"))) == 1


def test_a_first_run_cannot_be_undone(tmp_path):
    night(tmp_path, "a")
    with pytest.raises(InputError, match="no earlier state"):
        night(tmp_path, "b", undo=1)


@pytest.mark.parametrize("links", [True, False])
def test_undoing_a_fresh_start_brings_back_the_history_and_posterior(tmp_path, monkeypatch, links):
    def no_links(*_, **__):
        raise OSError("not on this file system")

    if not links:
        monkeypatch.setattr(os, "link", no_links)
    for name in "abc":
        night(tmp_path, name)
    inode = (tmp_path / "history.nc").stat().st_ino
    night(tmp_path, "x", resume=False)
    night(tmp_path, "y")
    [kept] = tmp_path.glob(".*history.nc")
    assert (kept.stat().st_ino == inode) == links
    night(tmp_path, "C", undo=3)
    assert visible(tmp_path) == dict.fromkeys(["state.npz", "history.nc", "status.csv"], "abC") | {
        "posterior.nc": "a"
    }


@pytest.mark.parametrize("name", ["history.nc", "state.npz", "status.csv"])
def test_while_a_file_is_held_open_the_folder_stays_old_and_no_night_is_lost(
    tmp_path, monkeypatch, name
):
    def replace(source, target, real=os.replace):
        if tmp_path / name in (source, target) or str(tmp_path / name) in (source, target):
            raise PermissionError(13, "used by another process")
        real(source, target)

    night(tmp_path, "a")
    before = visible(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace)
        for letter in "bc":
            with pytest.raises(BlockedError, match=f"{name}: used by another process"):
                night(tmp_path, letter)
            assert visible(tmp_path) == before
    assert night(tmp_path, "d") == visible(tmp_path)["history.nc"] == "abcd"
    assert night(tmp_path, "C", undo=2) == "abC"
    assert not [path for path in tmp_path.iterdir() if path.is_dir()]
