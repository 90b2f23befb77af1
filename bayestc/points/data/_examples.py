"""Past faulty throws and their labels."""

from bayestc.points.data._log import throw_names
from bayestc.points.data._reader import Reader
from bayestc.points.data._throw import Throw
from bayestc.tables import Source, Spellings, Table


def read_examples(reader: Reader, examples: Source, labels: Source) -> dict[Throw, str]:
    """Return the label of each example that has one."""
    throws = reader.read(examples, "examples")
    table = Table(
        labels, "labels", ["machine", "throw", "fault"], reader.table_format, reader.notes
    )
    table.require("throw", "fault")
    machines = (
        reader.conventions.machines.read(table, "machine") if "machine" in table.columns else None
    )
    labelled: dict[Throw, str] = {}
    for row, (name, fault) in enumerate(
        zip(throw_names(table, reader.conventions), Spellings().read(table, "fault"), strict=True)
    ):
        meant = [
            t for t in throws if t.name == name and (machines is None or t.machine == machines[row])
        ]
        if not meant:
            raise table.error(row, f"throw {name!r} is not among the examples")
        if len({throw.machine for throw in meant}) > 1:
            raise table.error(row, f"several machines have a throw {name!r}; add a machine column")
        if any(labelled.setdefault(throw, fault) != fault for throw in meant):
            raise table.error(row, f"throw {name!r} has another label in an earlier row")
    if unlabelled := len(throws) - len(labelled):
        table.note(f"{unlabelled} examples have no label and were left out")
    return labelled
