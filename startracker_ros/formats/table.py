"""Tables of numbers under a header, in any of the usual dialects."""

import csv
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..base.errors import InputError
from ..base.jit import Array
from ..base.limits import LARGEST_TABLE_BYTES
from .text import read_text

TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".cat", ".ecsv", ".dat"}
_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_HEADER_WITHIN = 500  # lines
_NUMBERED_COLUMN = re.compile(r"#\s*(\d+)\s+(\w+)")  # Source Extractor's header


@dataclass
class Table:
    """Columns of text under the names that the reader asked for."""

    columns: dict[str, list[str]]
    headings: dict[str, str]  # as the file has them, in lower case
    lines: list[int]

    def numbers(self, name: str, blank_allowed: bool = False) -> Array:
        cells = self.columns[name]
        try:
            values = np.array(cells, float)
        except ValueError:
            commas = any(
                re.search(r",\d*(e|$)", cell, re.IGNORECASE) for cell in cells if cell.rfind(",") > cell.rfind(".")
            )
            values = np.array([self._number(name, row, commas, blank_allowed) for row in range(len(cells))])
        for row in np.flatnonzero(~np.isfinite(values))[: int(not blank_allowed)]:
            raise InputError(f"line {self.lines[row]}: {self.headings[name]} is {cells[row]!r}, not a finite number")
        return values

    def _number(self, name: str, row: int, decimal_commas: bool, blank_allowed: bool) -> float:
        cell = self.columns[name][row]
        text = re.sub(r"[\s']", "", cell).replace("−", "-")
        place = f"line {self.lines[row]}: {self.headings[name]} is {cell!r}"
        if not text and blank_allowed:
            return math.nan
        if decimal_commas and "." in text and not re.fullmatch(r"[-+]?\d{1,3}(\.\d{3})+,\d*", text):
            raise InputError(
                f"{place}, but other rows have a decimal comma; use one decimal mark and no digit grouping"
            )
        if decimal_commas:
            text = text.replace(".", "").replace(",", ".")
        elif re.fullmatch(r"[-+]?\d{1,3}(,\d{3})+\.\d*", text):
            text = text.replace(",", "")
        try:
            return float(text)
        except ValueError:
            raise InputError(f"{place}, not a number") from None


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """One row for each line, so that a stray quote cannot swallow those after it."""
    for line in lines:
        if separator == " ":
            line = line.strip().replace("\t", " ")
        try:
            yield next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error as error:
            raise InputError(f"cannot split a line: {error}") from None


def _heading(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", re.sub(r"\(.*\)|\[.*\]", "", cell).strip("# \"'").lower())


def _header(
    lines: list[str], spellings: Mapping[str, Sequence[str]], required: Sequence[str]
) -> tuple[int, str, list[str]]:
    """The first line of data, the separator, and the headings."""

    def complete(headings: list[str]) -> bool:
        return all(set(spellings[name]) & set(headings) for name in required)

    numbered = {
        int(found[1]): found[2].lower() for line in lines[:_HEADER_WITHIN] if (found := _NUMBERED_COLUMN.match(line))
    }
    if complete(list(numbered.values())) and max(numbered) < 10_000:
        return 0, " ", [numbered.get(number + 1, "") for number in range(max(numbered))]
    candidates = []
    for index, line in enumerate(lines[:_HEADER_WITHIN]):
        for separator in _SEPARATORS:
            if complete(headings := [_heading(cell) for cell in next(_split([line.lstrip("# ")], separator))]):
                candidates.append((index + 1, separator, headings))
                break
    if not candidates:
        raise InputError(f"found no header line that names the columns {' and '.join(required)}")
    return (
        candidates[0] if len(candidates) == 1 else next((each for each in candidates if each[1] != " "), candidates[-1])
    )


def read_table(path: Path, spellings: Mapping[str, Sequence[str]], required: Sequence[str]) -> Table:
    """The columns of `spellings` that the file has, each under the first of its spellings that appears."""
    lines = read_text(path, LARGEST_TABLE_BYTES).split("\n")
    start, separator, headings = _header(lines, spellings, required)
    found = {name: next((each for each in options if each in headings), "") for name, options in spellings.items()}
    found = {name: heading for name, heading in found.items() if heading}
    for heading in found.values():
        if headings.count(heading) > 1:
            raise InputError(f"two columns are named {heading}")
    table = Table({name: [] for name in found}, found, [])
    places = [(table.columns[name], headings.index(heading)) for name, heading in found.items()]
    needed = 1 + max(headings.index(found[name]) for name in required)
    for number, cells in enumerate(_split(lines[start:], separator), start + 1):
        if (
            not "".join(cells).strip()
            or cells[0].lstrip().startswith("#")
            or lines[number - 1] == lines[start - 1] * (start > 0)
        ):
            continue
        if len(cells) < needed or (start and "".join(cells[len(headings) :]).strip()):
            counts = f"{len(cells)} fields, but the header has {len(headings)}"
            raise InputError(f"line {number} has {counts}, split at {_SEPARATORS[separator]}")
        table.lines.append(number)
        for column, place in places:
            column.append(cells[place].strip() if place < len(cells) else "")
    return table


def as_cell(text: str) -> str:
    """Text that a spreadsheet will show, and not run as a formula."""
    return f"'{text}" if text.lstrip()[:1] in tuple("=+-@") else text
