"""The public interface as plain data, so that two releases can be compared.

`python -m tests.interface FILE` writes that of the installed package. Add a file for each release
as `tests/data/releaseN/interface.json`, and never change an earlier one.
"""

import dataclasses
import enum
import importlib
import inspect
import json
import pkgutil
import sys
import typing
from pathlib import Path

import typer

import bayestc
from bayestc import cli

REQUIRED = "<required>"
# Special methods that users call through syntax.
_SPECIAL = ("__call__", "__getitem__", "__iter__", "__len__")


def modules():
    """Return the names of the package and of its public parts that export something."""
    parts = [f"bayestc.{part.name}" for part in pkgutil.iter_modules(bayestc.__path__)]
    public = [name for name in ["bayestc", *parts] if "._" not in name]
    return [name for name in public if hasattr(importlib.import_module(name), "__all__")]


def plain(value):
    """Return a value as JSON would hold it, or the name of what cannot be held."""
    if value is inspect.Parameter.empty:
        return REQUIRED
    if isinstance(value, enum.Enum):
        return plain(value.value)
    if isinstance(value, float) and not abs(value) < float("inf"):
        return f"<{value}>"
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, tuple | list):
        return [plain(each) for each in value]
    return f"<{getattr(value, '__name__', type(value).__name__)}>"


def parameters(function):
    """Return `name: [kind, default]` in order, without `self` and the private ones."""
    return {
        name: [each.kind.name.lower(), plain(each.default)]
        for name, each in inspect.signature(function).parameters.items()
        if name != "self" and not name.startswith("_")
    }


def describe(thing):
    """Return what a user can rely on in one public name."""
    if not callable(thing):
        return {"value": plain(thing)}
    if not inspect.isclass(thing):
        return {"parameters": parameters(thing)}
    if issubclass(thing, BaseException):
        return {"bases": [base.__name__ for base in thing.__mro__[1:-1]]}
    fields = list(getattr(thing, "_fields", ()))
    if dataclasses.is_dataclass(thing):
        fields = [field.name for field in dataclasses.fields(thing)]
    own = [base for base in thing.__mro__ if base.__module__.startswith("bayestc")]
    members = {}
    for name in sorted({name for base in own for name in vars(base)} - set(fields)):
        if name in _SPECIAL or not name.startswith("_"):
            member = getattr(thing, name)
            members[name] = {"parameters": parameters(member)} if callable(member) else {}
    return {
        "parameters": parameters(thing),
        "fields": [name for name in fields if not name.startswith("_")],
        "members": members,
    }


def commands(command=None, path="bayestc"):
    """Return each command's arguments and flags."""
    command = command or typer.main.get_command(cli._app)
    if hasattr(command, "commands"):
        return {
            full: flags
            for name, each in command.commands.items()
            for full, flags in commands(each, f"{path} {name}").items()
        }
    found, hints = {}, typing.get_type_hints(inspect.unwrap(command.callback))
    for each in command.params:
        is_choice = typing.get_origin(hints[each.name]) is typing.Literal
        is_flag = each.param_type_name == "option"
        place = f"argument {sum(not name.startswith('-') for name in found) + 1}"
        for name in [*each.opts, *each.secondary_opts] if is_flag else [place]:
            found[name] = {
                "default": REQUIRED if each.required else plain(each.default),
                "several": bool(each.multiple or each.nargs == -1),
                "takes_value": not getattr(each, "is_flag", False),
                "choices": plain(typing.get_args(hints[each.name])) if is_choice else [],
            }
    return {path: found}


def names():
    """Return every public name of the package, described."""
    return {
        f"{module}.{name}": describe(getattr(sys.modules[module], name))
        for module in modules()
        for name in sys.modules[module].__all__
    }


def circuit_outputs(network, result, calibration):
    """Return the columns, variables and states of what track circuits write, each in order."""
    tables = {
        "status": result.status,
        "forecasts": result.forecasts,
        "calibration": calibration.cases,
    }
    tables |= {"cases": network.cases, "layout": network.layout, "occupied": network.occupied}
    found = {name: list(table.columns) for name, table in tables.items()}
    found["history states"] = result.history["state"].values.tolist()
    return found | {
        f"history {name}": list(result.history[name].dims) for name in ("probability", "intensity")
    }


def circuit_program(folder):
    """Make the first release's calls on track circuits as a user would, and return the results."""
    from bayestc import circuits, report

    default = circuits.FaultLibrary.load()
    joint = type(default.insulated_joint)(
        onsets_per_year=0.2, life_days=(40.0, 60.0), growth=(2.0, 4.0), linear_share=1.0
    )
    library = circuits.FaultLibrary(
        insulated_joint=joint,
        mechanical_defect=dataclasses.replace(default.mechanical_defect, life_days=(10.0, 40.0)),
        ballast_degradation=default.ballast_degradation,
        conductive_object=type(default.conductive_object)(0.1, (0.2, 0.9)),
        electrical_disturbance=type(default.electrical_disturbance)(10.0, (0.2, 0.9), 0.084),
        detection=type(default.detection)(
            min_drop=0.08,
            min_rate_per_day=0.0004,
            season_sd=0.06,
            recoveries_per_day=0.02,
            rate_changes_per_day=0.02,
            probability_floor=0.0001,
        ),
        forecast=type(default.forecast)(noise_scale=0.7, season_sd=0.025, speed_sd=0.02),
    )
    library.save(folder / "faults.toml")
    network = circuits.simulate(
        areas=2, days=130, steps_per_day=24, ongoing=True, occupied=True, faults=library, seed=3
    )
    network.save(folder / "network")
    layout = network.layout[network.layout["area"] == "A001"]
    currents, rain = network.currents[["time", *layout["section"]]], network.rain[["time", "A001"]]

    posterior = circuits.fit(currents, layout, rain, method="laplace", predictive=False)
    circuits.save_posterior(posterior, folder / "posterior.nc")
    report.write_fit_report(posterior, folder / "fit.html")

    replay = layout[["section"]][:1].assign(time=currents["time"].iloc[-49])
    options = {"posterior": folder / "posterior.nc", "risk": 0.1}
    whole = circuits.monitor(
        currents, layout, rain, faults=folder / "faults.toml", forecast_at=replay, **options
    )
    watcher = circuits.Monitor(faults=library, learning_days=73, hold_minutes=120, seed=0)
    watcher.update(currents[:-24], layout, rain[:-24], **options).save(folder)
    watcher.save(folder / "state.npz")
    night = circuits.Monitor.load(folder / "state.npz").update(currents, layout, rain, risk=0.1)
    night.save(folder)
    report.write_circuits_report(night, folder / "report.html")

    cases = network.cases[network.cases["section"].isin(layout["section"])]
    calibration = circuits.calibrate(currents, layout, rain, cases=cases, faults=library)
    calibration.faults.save(folder / "calibrated.toml")
    report.write_calibration_report(calibration, folder / "calibration.html")
    return network, whole, night, calibration


if __name__ == "__main__":
    import tempfile

    with tempfile.TemporaryDirectory() as scratch:
        network, whole, _, calibration = circuit_program(Path(scratch))
    outputs = circuit_outputs(network, whole, calibration)
    groups = {"names": names(), "commands": commands(), "outputs": outputs}
    # One entry a line, so that the file can be read and searched.
    blocks = [
        f'"{group}": {{\n'
        + ",\n".join(f"  {json.dumps(name)}: {json.dumps(each)}" for name, each in entries.items())
        + "\n}"
        for group, entries in groups.items()
    ]
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(blocks) + "\n}\n", encoding="utf-8")
