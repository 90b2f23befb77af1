"""Building and reading posteriors, and the one place that knows ArviZ's two generations.

Inside the project a posterior is an xarray tree of ArviZ's groups, which `tables.write_netcdf`
saves like any other result.
"""

import contextlib
import os
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Shaped

from bayestc import InputError
from bayestc.runtime import spare_home

SAMPLE_AXES = ("chain", "draw")
_importing = threading.Lock()


class Posterior(NamedTuple):
    """A posterior whose asset and version have been checked.

    Attributes:
        tree: Its groups.
        label: What messages call it: its path, or "posterior".
        kind: What it is expected to be.
    """

    tree: xr.DataTree
    label: str
    kind: "PosteriorFormat"

    def group(self, name: str, required: Iterable[str] = ()) -> xr.Dataset:
        """Return a group, which must have the `required` variables, with finite numbers in them."""
        if name not in self.tree.children:
            raise self.refusal(f"it has no group {name!r}")
        group = self.tree.children[name].to_dataset()
        for variable in required:
            if variable not in group:
                raise self.refusal(f"its group {name!r} has no {variable!r}")
            values = group[variable].values
            if values.dtype.kind == "f" and not np.isfinite(values).all():
                raise InputError(f"{self.label}: {variable!r} holds NaN or infinity")
        return group

    def refusal(self, cause: str) -> InputError:
        """Return the error that says why this is not the expected kind of posterior."""
        return InputError(f"{self.label}: not a posterior of {self.kind.subject}: {cause}")


class PosteriorFormat(NamedTuple):
    """One kind of posterior, as its group `posterior` is marked.

    Attributes:
        subject: What it is a posterior of, for messages.
        version: The attribute `format_version`. Earlier versions are read too.
        asset: The attribute `asset`. Without one, the draws of any asset's posterior are read too.
    """

    subject: str
    version: int
    asset: str | None = None

    def build(self, groups: Mapping[str, xr.Dataset], **attributes: Any) -> xr.DataTree:
        """Return the tree of the groups that are not empty, marked and with these attributes."""
        marks: dict[str, Any] = {"format_version": self.version}
        if self.asset:
            marks["asset"] = self.asset
        marked = {**groups, "posterior": groups["posterior"].assign_attrs(marks | attributes)}
        return xr.DataTree.from_dict({k: group for k, group in marked.items() if group.data_vars})

    def read(self, source: Any) -> Posterior:
        """Return the posterior in a netCDF file, an `InferenceData` or a tree.

        One without marks is taken on trust, since ArviZ's functions may drop them.

        Raises:
            InputError: If it cannot be opened, or is of another asset or a later release.
        """
        tree = to_tree(source)
        label = str(source) if isinstance(source, str | Path) else "posterior"
        marks = tree["posterior"].attrs if "posterior" in tree.children else {}
        asset, version = marks.get("asset", self.asset), marks.get("format_version", 1)
        if self.asset and asset != self.asset:
            raise InputError(f"{label}: not a posterior of {self.subject}, but of {asset!r}")
        # Each asset counts its own versions.
        if asset == self.asset and version not in range(1, self.version + 1):
            known = f"up to {self.version}" if self.version > 1 else "1"
            raise InputError(f"{label}: format version {version}, but this release reads {known}")
        return Posterior(tree=tree, label=label, kind=self)


# What `fit` returns.
MODEL_POSTERIOR = PosteriorFormat(subject="a NumPyro model", version=1)


def draws_group(
    values: Mapping[str, Any],
    axes: Mapping[str, Sequence[str]] | None = None,
    labels: Mapping[str, Any] | None = None,
    leading: Sequence[str] = SAMPLE_AXES,
) -> xr.Dataset:
    """Return arrays as one of ArviZ's groups.

    Args:
        values: The arrays, by name.
        axes: The names of an array's axes after the leading ones, if it has any.
        labels: The labels along an axis. Other axes are numbered.
        leading: The axes with which every array begins.
    """
    axes, labels = axes or {}, labels or {}
    group = xr.Dataset({k: ([*leading, *axes.get(k, ())], array) for k, array in values.items()})
    return group.assign_coords(
        {axis: labels.get(str(axis), np.arange(size)) for axis, size in group.sizes.items()}
    )


def with_units(group: xr.Dataset, units: Mapping[str, str]) -> xr.Dataset:
    """Return a group in which each variable that `units` names has it as an attribute."""
    named = [name for name in units if name in group.data_vars]
    return group.assign({name: group[name].assign_attrs(units=units[name]) for name in named})


def spaced_draws(
    group: xr.Dataset, count: int | None = None, repeat: bool = False
) -> dict[str, Shaped[np.ndarray, "draw ..."]]:
    """Return `count` evenly spaced draws from all chains of a group, by default all.

    If it has fewer, they are repeated to make up the count only if `repeat` is set.
    """
    group = group.transpose(*SAMPLE_AXES, ...)
    total = group.sizes["chain"] * group.sizes["draw"]
    if count is None or (count > total and not repeat):
        count = total
    chosen = np.linspace(0, total - 1, count).round().astype(int)
    return {str(k): v.values.reshape(total, *v.shape[2:])[chosen] for k, v in group.items()}


def parameter_draws(
    posterior: Any, count: int | None = None, group: str = "posterior"
) -> dict[str, Shaped[np.ndarray, "draw ..."]]:
    """Return each site's draws from all chains on one leading axis, ready for `jax.vmap`.

    Args:
        posterior: What `fit` returned, or the path of its netCDF file.
        count: The most draws to take, evenly spaced. By default all.
        group: "posterior", "prior" or a predictive group.

    Returns:
        An array for each site, with the draws on its first axis and the site's own axes after it.

    Raises:
        InputError: If the file cannot be read, is from a later release, or lacks the group.
        ValueError: If `count` is under 1.
    """
    if count is not None and count < 1:
        raise ValueError(f"count must be at least 1, not {count}")
    tree, label, _ = MODEL_POSTERIOR.read(posterior)
    if group not in tree.children or "draw" not in tree[group].dims:
        raise InputError(f"{label}: it has no draws in a group {group!r}")
    return spaced_draws(tree.children[group].to_dataset(), count)


def import_arviz() -> ModuleType:
    """Return ArviZ, which is slow to import and so is left until it is needed."""
    with _importing, warnings.catch_warnings():
        # ArviZ 0.23 announces its successor on import, and writes the date to the user's cache.
        warnings.simplefilter("ignore", FutureWarning)
        try:
            return import_module("arviz")
        except (OSError, RuntimeError):
            for name in [name for name in sys.modules if name.partition(".")[0] == "arviz"]:
                del sys.modules[name]
            with _in_spare_home():
                return import_module("arviz")


@contextlib.contextmanager
def _in_spare_home() -> Iterator[None]:
    before = {name: os.environ.get(name) for name in ("HOME", "XDG_CACHE_HOME")}
    os.environ.update(dict.fromkeys(before, spare_home()))
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


def to_arviz(tree: xr.DataTree) -> Any:
    """Return what the installed ArviZ works on: `InferenceData` before 1.0, then the tree."""
    arviz = import_arviz()
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**{name: node.to_dataset() for name, node in tree.items()})
    return tree


def to_tree(posterior: Any) -> xr.DataTree:
    """Return the groups of a netCDF file, an `InferenceData` or a tree, unchecked."""
    if isinstance(posterior, xr.DataTree):
        return posterior
    if not isinstance(posterior, str | Path):
        if not callable(getattr(posterior, "groups", None)):
            kind = type(posterior).__name__
            raise InputError(f"a posterior must be what `fit` returned or its file, not {kind}")
        return xr.DataTree.from_dict({name: posterior[name] for name in posterior.groups()})
    if not Path(posterior).is_file():
        raise InputError(f"{posterior}: no such file")
    import h5py

    try:
        # h5netcdf prints a traceback of its own if it cannot read this much.
        with h5py.File(posterior) as file:
            dict(file.attrs)
        # A parameter in days is a number, not a span of time.
        with xr.open_datatree(posterior, engine="h5netcdf", decode_timedelta=False) as tree:
            return tree.load()
    except Exception as error:
        # HDF5 reports damage as any of half a dozen kinds of error.
        raise InputError(f"{posterior}: not a netCDF posterior, or damaged ({error})") from error
