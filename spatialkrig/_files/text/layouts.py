"""Text tables that are more than a header over separated fields."""

import csv
import re
from collections.abc import Iterable, Sequence

import numpy as np

from spatialkrig._base.checks import counted
from spatialkrig._base.warnings import warn
from spatialkrig._files.text.numbers import is_number

Span = tuple[int, int]

_RULE = re.compile(r"(?=.*(---|===))[-=+|:,;\t ]+\n?")
# The widths and types under the header of the USGS's RDB.
_RDB_TYPES = re.compile(r"\d*[sdn](\t\d*[sdn])+\t?\n?", re.IGNORECASE)
_FORTRAN_FORMAT = re.compile(r"[FEGI]\d+(\.\d+)?")


def without_rules(lines: Iterable[str]) -> list[str]:
    """With an empty line for each that only rules off the table, so that the count is kept."""
    return ["\n" if _RULE.fullmatch(one) or _RDB_TYPES.fullmatch(one) else one for one in lines]


def gslib_header(lines: Sequence[str]) -> tuple[list[str], dict[str, str]] | None:
    """The names and units, if the lines are a title, a count, so many names, and then numbers."""
    counts = re.fullmatch(r"\s*([1-9]\d{0,2})(\s[^,;]*)?", lines[1]) if len(lines) > 3 else None
    if counts is None or len(lines) < (end := 2 + int(counts[1])) + 1:
        return None
    first = next(filter(str.strip, lines[end:]), "").replace(",", " ").split()
    described = [re.split(r"\s{2,}|\t", line.strip()) for line in lines[2:end]]
    if not first or not is_number(first[0]) or len(first) < len(described):
        return None
    if any(not parts[0] or is_number(parts[0].split()[0]) for parts in described):
        return None
    units = {
        parts[0]: parts[1]
        for parts in described
        if len(parts) > 1 and " " not in parts[1] and not _FORTRAN_FORMAT.fullmatch(parts[1])
    }
    return [parts[0] for parts in described], units


def with_row_names(lines: list[str], separators: Iterable[str]) -> list[str]:
    """R's ``write.table`` gives each row a name, and that column none. Here it gets one.

    Rows that are too long for any other reason must stay an error, so the signs must be sure.
    """
    for separator in [one for one in separators if len(lines) > 1 and one in lines[0]]:
        try:
            header, *rows = filter(None, csv.reader(lines, delimiter=separator))
        except (csv.Error, ValueError):
            continue
        if (
            not rows
            or {len(row) for row in rows} != {len(header) + 1}
            or any(map(is_number, header))
        ):
            continue
        names = [row[0] for row in rows]
        is_quoted = all(line.startswith('"') for line in lines if line.strip())
        is_quoted &= lines[0].rstrip().endswith('"') and len(set(names)) == len(names)
        counts = len(names) > 1 and names == [str(number + 1) for number in range(len(names))]
        if (is_quoted or counts) and len(header) > 1:
            return [
                f'"{"row_name" if "row" in header else "row"}"{separator}{lines[0]}',
                *lines[1:],
            ]
    return lines


def _runs(line: str) -> list[Span]:
    return [found.span() for found in re.finditer(r"\S+", line)]


def _fits(line: str, spans: list[Span]) -> bool:
    """Whether each word of a line touches just one of the spans. The last has no end."""
    spans = [*spans[:-1], (spans[-1][0], len(line))]
    return all(sum(a < end and start < b for a, b in spans) == 1 for start, end in _runs(line))


def _cut(line: str, spans: list[Span]) -> list[str]:
    words: list[list[Span]] = [[] for _ in spans]
    for start, end in _runs(line):
        words[max(sum(first < end for first, _ in spans) - 1, 0)].append((start, end))
    return [line[own[0][0] : own[-1][1]] if own else "" for own in words]


def _spans_of(rows: list[str], count: int) -> list[Span] | None:
    """The fields between the columns that are blank in every row, if there can be so many."""
    filled = np.zeros(max(map(len, rows)), bool)
    for row in rows:
        filled[: len(row)] |= np.array(list(row)) != " "
    spans = _runs("".join(np.where(filled, "x", " ")))
    while len(spans) > count:
        # Names of several words may happen to have a blank in one place.
        cells = [[row[start:end].strip() for row in rows] for start, end in spans]
        is_text = [not all(is_number(cell) for cell in column if cell) for column in cells]
        joins = [k for k in range(1, len(spans)) if is_text[k - 1] and is_text[k]]
        if len(joins := [k for k in joins if spans[k][0] - spans[k - 1][1] == 1]) < 1:
            return None
        k = min(joins, key=lambda k: sum(map(bool, cells[k])))
        spans[k - 1 : k + 1] = [(spans[k - 1][0], spans[k][1])]
    return spans if len(spans) == count else None


def rule_under_header(lines: Sequence[str]) -> int | None:
    """The position of a rule of dashes between a header and rows whose fields have fixed widths."""
    for position in range(1, len(lines) - 1):
        header, rule, row = lines[position - 1 : position + 2]
        if re.fullmatch(r"(?=.*(---|===))[-= ]+\n?", rule) and len(header.split()) > 1:
            is_separated = any(sign in header and sign in row for sign in "\t;|,")
            if not is_separated and sum(map(is_number, row.split())) + row.count("°") > 1:
                return position
    return None


def fixed_width_rows(lines: list[str], rule: int, source: str) -> list[list[str]] | None:
    """Every line as cells, with the header in its place; None if the fields do not line up."""
    header, body = lines[rule - 1], [line.rstrip() for line in without_rules(lines[rule + 1 :])]
    end = body.index("") if "" in body else len(body)
    spans, words = _runs(lines[rule]), header.split()
    if len(spans) > 1 and all(_fits(line, spans) for line in body[:end]):
        choices = ([_cut(header, spans)] if _fits(header, spans) else []) + [words]
    else:
        choices = [re.split(r"\s{2,}", header.strip()), words]
        counts = [len(spans)] if len(spans) > 1 else [len(words), len(choices[0])]
        spans = next(filter(None, (_spans_of(body[:end], count) for count in counts)), [])
        choices += [_cut(header, spans)] if spans and _fits(header, spans) else []
    names = next((one for one in choices if len(one) == len(spans) and all(one)), None)
    if names is None:
        return None
    rows = [_cut(line, spans) for line in body]
    numeric = [k for k, cell in enumerate(rows[0]) if is_number(cell)]
    notes = [
        position
        for position, line in enumerate(body[end:], end)
        if line
        and not (
            _fits(line, spans)
            and 2 * sum(is_number(rows[position][k]) for k in numeric) > len(numeric)
        )
    ]
    if notes:
        warn(
            f"{source}, row {rule + 2 + notes[0]}: left out {counted(len(notes), 'line')} below "
            f"the table, starting with {body[notes[0]].strip()[:40]!r}"
        )
    for position in notes:
        rows[position] = []
    return [*[[]] * (rule - 1), names, [], *rows]
