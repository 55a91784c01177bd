"""JSON: records, parallel arrays or rows, at any depth, and JSON Lines."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from tclcore.reader.reading import Reading
from tclcore.reader.tables.cells import Kind, as_cell, kind_of
from tclcore.reader.tables.layout import grid_of, tabulate
from tclcore.reader.tables.table import Column, Source, Table, check_size, table_of

#: A table's number of rows, its path in the document, and its list of records or rows or mapping of equal arrays.
_Found = tuple[int, str, Any]

_DEEPEST = 6
# .NET writes a time as milliseconds from 1970 UTC, whatever offset follows.
_DOTNET_DATE = re.compile(r'"\\?/Date\((-?\d{1,14})(?:[-+]\d{4})?\)\\?/"')


def parse_json(text: str, reading: Reading) -> Any:
    """One document, or a list of the documents in JSON Lines."""
    records = max(text.count("{"), text.count("["), 1)
    check_size(records, text.count(",") // records, reading)
    text = _DOTNET_DATE.sub(lambda found: f'"{np.datetime64(int(found[1]), "ms")}Z"', text)
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data" or not re.match(r"\s*\{.*\}\s*[\r\n]", text):
                raise
            return json.loads("[" + re.sub(r"\}[ \t]*(?=[\r\n]\s*\{)", "},", text) + "]")
    except (ValueError, RecursionError) as error:
        place = f"line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        fault = getattr(error, "msg", "it is nested too deeply or a number is too long")
        raise reading.refusal(f"this is not valid JSON ({fault})", "Check that it was written in full", place) from None


def tabulate_json(document: Any, source: Source) -> Table:
    """The table that `sheet` names by its key, else by far the largest in the document."""
    sheet, reading = source.options.sheet, source.reading
    found = list(_tables(document, "", 0))
    if not found and _lists_nothing(document):
        raise reading.no_rows("the JSON holds no table, only an empty list")
    if not found:
        remedy = 'Give a list of records, like [{"time": "2026-07-15T16:00Z", ...}]'
        raise reading.refusal("the JSON holds no table", remedy)
    found = sorted(found if sheet else _continued(found), key=lambda entry: -entry[0])
    paths = [path for _, path, _ in found]
    found = [entry for entry in found if sheet is None or f".{entry[1]}".endswith(f".{sheet}")]
    if not found or (len(found) > 1 and 2 * found[1][0] > found[0][0]):
        cause = "the JSON holds several tables" if found else f"the JSON has no table {sheet!r}"
        raise reading.choice(cause, "sheet", paths)
    _, path, node = found[0]
    reading.note("format", f"JSON, the table under {path!r}" if path else "JSON")
    preamble = tuple(_remarks(document, 0))
    if isinstance(node, list) and isinstance(node[0], list):
        rows = [[as_cell(value) for value in row] if isinstance(row, list) else [] for row in node]
        return replace(tabulate(grid_of(rows, "row", reading), source), preamble=preamble)
    arrays = _from_records(node, reading) if isinstance(node, list) else node
    return table_of(source, [Column(name, _cells(values)) for name, values in arrays.items()], preamble)


def _continued(tables: list[_Found]) -> list[_Found]:
    """With lists of like records joined where they share no time, as today's and tomorrow's prices do."""
    alike: dict[object, list[_Found]] = {}
    for entry in tables:
        keyed = isinstance(entry[2], list) and all(isinstance(record, dict) for record in entry[2])
        alike.setdefault(tuple(sorted(entry[2][0])) if keyed else entry[1], []).append(entry)
    result: list[_Found] = []
    for entries in alike.values():
        first = entries[0][2][0] if len(entries) > 1 else {}
        key = next((key for key, value in first.items() if kind_of(as_cell(value)) is Kind.TIME), None)
        records = [{**record, "list name": path} for _, path, table in entries if key for record in table]
        apart = records and len({str(record.get(key)) for record in records}) == len(records)
        result += [(len(records), " + ".join(entry[1] for entry in entries), records)] if apart else entries
    return result


def _lists_nothing(node: Any, depth: int = 0) -> bool:
    """Whether there is an empty list in place of the table, and no word of an error beside it."""
    if not isinstance(node, dict) or depth > _DEEPEST:
        return bool(node == [])
    others = [value for key, value in node.items() if not key.lower().startswith(("error", "warning"))]
    failed = any(value for key, value in node.items() if key.lower().startswith("error"))
    return not failed and any(_lists_nothing(value, depth + 1) for value in others)


def _cells(values: list[Any]) -> np.ndarray:
    """A short list of plain values, like a tariff's days, is kept as text."""

    def cell(value: Any) -> str:
        if isinstance(value, list) and len(value) <= 12:
            return " & ".join(as_cell(each) for each in value if not isinstance(each, list | dict))
        return "" if isinstance(value, list | dict) else as_cell(value)

    return np.array(list(map(cell, values)), dtype=object)


def _tables(node: Any, path: str, depth: int) -> Iterator[_Found]:
    if depth > _DEEPEST or not node or not isinstance(node, list | dict):
        return
    if isinstance(node, list):
        # Home Assistant's history has a list of records for each entity.
        if all(isinstance(item, list) and item and isinstance(item[0], dict) for item in node):
            node = [record for item in node for record in item]
        # A short list of series, each with its own rows, is not itself the table.
        inner = [t for i, item in enumerate(node[:20]) for t in _tables(item, f"{path}.{i}", depth + 1)]
        if inner and isinstance(node[0], dict) and max(rows for rows, _, _ in inner) > len(node):
            yield from ((rows, where.lstrip("."), table) for rows, where, table in inner)
        elif isinstance(node[0], list | dict):
            yield len(node), path, node
    elif (table := _mapping_as_table(node, path.rpartition(".")[2] or "value")) is not None:
        yield len(table if isinstance(table, list) else next(iter(table.values()))), path, table
    else:
        for key, value in node.items():
            if key != "schema":
                yield from _tables(value, f"{path}.{key}".lstrip("."), depth + 1)


def _mapping_as_table(node: dict[str, Any], name: str) -> Any:
    if all(kind_of(key) is Kind.TIME or (key.isdigit() and len(key) >= 10) for key in list(node)[:5]):
        return [{"time": key, **(v if isinstance(v, dict) else {name: v})} for key, v in node.items()]
    columns = list(node.values())
    if len(columns) > 1 and all(isinstance(c, dict) and "0" in c and c.keys() == columns[0].keys() for c in columns):
        return {name: list(column.values()) for name, column in node.items()}
    names, rows = node.get("columns"), node.get("data")
    if isinstance(names, list) and isinstance(rows, list):
        if isinstance(index := node.get("index"), list) and index[:1] != [0]:
            names = ["index", *names]
            rows = [[label, *row] for label, row in zip(index, rows, strict=False) if isinstance(row, list)]
        return [dict(zip(map(str, names), row, strict=False)) for row in rows if isinstance(row, list)] or None
    arrays = {k: v for k, v in node.items() if isinstance(v, list) and v and not isinstance(v[0], list | dict)}
    lengths = {len(values) for values in arrays.values()}
    # Plain lists may only repeat the values of the records beside them.
    beside = any(isinstance(v, list) and len(v) in lengths and isinstance(v[0], dict) for v in columns)
    return arrays if len(arrays) > 1 and len(lengths) == 1 and not beside else None


def _from_records(records: list[Any], reading: Reading) -> dict[str, list[Any]]:
    flat = [_flattened(record, "", 0) if isinstance(record, dict) else {} for record in records]
    names = dict.fromkeys(name for record in flat for name in record)
    check_size(len(flat), len(names), reading)
    return {name: [record.get(name) for record in flat] for name in names}


def _flattened(record: dict[str, Any], prefix: str, depth: int) -> dict[str, Any]:
    flat = {}
    for key, value in record.items():
        if isinstance(value, dict) and depth < _DEEPEST:
            flat.update(_flattened(value, f"{prefix}{key}.", depth + 1))
        else:
            flat[prefix + key] = value
    return flat


def _remarks(node: Any, depth: int) -> Iterator[str]:
    """Texts beside the table, which may state its unit or zone as a title would."""
    if isinstance(node, dict) and depth < 3:
        for key, value in list(node.items())[:50]:
            yield from [f"{key}: {value}"] if isinstance(value, str) else _remarks(value, depth + 1)
