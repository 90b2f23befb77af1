import numpy as np
import pytest
import xarray as xr

from bayestc import InputError, inference
from bayestc.inference import PosteriorFormat, draws_group, spaced_draws
from bayestc.inference._diagnose import diagnose_chains
from bayestc.tables import write_netcdf

RAILS = PosteriorFormat(subject="rails", version=2, asset="rails")
WEAR = np.arange(12.0).reshape(2, 3, 2)
GROUP = draws_group({"wear": WEAR}, {"wear": ["side"]}, {"side": ["left", "right"]})


def test_a_saved_posterior_keeps_its_draws_labels_and_marks(tmp_path):
    tree = RAILS.build({"posterior": GROUP, "empty": xr.Dataset()}, method="nuts")
    write_netcdf(tree, tmp_path / "rails.nc")
    opened = RAILS.read(tmp_path / "rails.nc")
    assert list(opened.tree.children) == ["posterior"]
    group = opened.group("posterior", ["wear"])
    assert group.attrs == {"format_version": 2, "asset": "rails", "method": "nuts"}
    np.testing.assert_array_equal(group["wear"].sel(side="right"), WEAR[..., 1])


def test_draws_are_evenly_spaced_and_repeated_only_on_request():
    assert spaced_draws(GROUP, 2)["wear"].tolist() == [[0, 1], [10, 11]]
    assert len(spaced_draws(GROUP, 12)["wear"]) == 6
    assert spaced_draws(GROUP, 12, repeat=True)["wear"][::2, 0].tolist() == [0, 2, 4, 6, 8, 10]


def test_parameter_draws_takes_the_posterior_of_an_asset_whatever_its_version():
    draws = inference.parameter_draws(RAILS.build({"posterior": GROUP}))
    np.testing.assert_array_equal(draws["wear"], WEAR.reshape(6, 2))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (RAILS._replace(version=3).build({"posterior": GROUP}), "version 3, .* reads up to 2"),
        (RAILS._replace(asset="wheels").build({"posterior": GROUP}), "rails, but of 'wheels'"),
        (RAILS.build({"posterior": GROUP.rename(wear="rust")}), "has no 'wear'"),
        (RAILS.build({"posterior": GROUP.where(GROUP > 0)}), "'wear' holds NaN"),
        (xr.DataTree(), "no group 'posterior'"),
        ({"wear": WEAR}, "or its file, not dict"),
        ("absent.nc", "absent.nc: no such file"),
        (__file__, "not a netCDF posterior"),
    ],
)
def test_a_wrong_posterior_is_refused_with_the_cause(source, message):
    with pytest.raises(InputError, match=message):
        RAILS.read(source).group("posterior", ["wear"])


def test_a_warning_names_each_fault_with_its_remedy_or_the_callers_advice():
    sound, diverging = np.random.default_rng(0).normal(size=(4, 500)), np.zeros((4, 500), bool)
    assert diagnose_chains({"sound": sound}, diverging).complaint() == ""
    stuck = diagnose_chains({"sound": sound, "stuck": 0 * sound}, diverging)
    assert "R-hat of 'stuck' is inf" in stuck.complaint()
    diverging[0, :3] = True
    found = diagnose_chains({"sound": sound}, diverging)
    assert "3 of 2000 draws diverged: raise target_accept" in found.complaint()
    assert found.complaint("Wait") == "poor diagnostics: 3 of 2000 draws diverged. Wait"
    assert found.complaint(divergent_share=0.002) == ""


def test_a_changed_byte_in_a_posterior_is_refused_or_does_no_harm(tmp_path):
    path = tmp_path / "rails.nc"
    write_netcdf(RAILS.build({"posterior": GROUP}), path)
    whole = path.read_bytes()
    for at in (whole.index(WEAR.tobytes()) + 14, *range(0, 1500, 100)):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x41]) + whole[at + 1 :])
        try:
            found = RAILS.read(path).group("posterior", ["wear"])
        except InputError:
            continue
        np.testing.assert_array_equal(found["wear"], WEAR)
