"""The files that a study names. Each is read once, from the study's folder."""

from pipeline.study._origin import Origin
from pipeline.study._parameters import Table
from pipeline.study._space import TableReader
from pipeline.study._table import Column, read_table


def table_reader(origin: Origin) -> TableReader:
    def read(name: str, table: Table, used: set[str]) -> dict[str, Column]:
        key = (table, frozenset(used))
        if key not in origin.inputs:
            path = origin.find(table.table, ("parameters", name, "table"))
            origin.inputs[key] = read_table(path, table, used)
        return origin.inputs[key]

    return read
