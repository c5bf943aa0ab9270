"""The rows of a CSV or TSV file."""

import collections
import contextlib
import csv
import io
import itertools
import re

from .cells import Row, is_number, tidy
from .source import Source

# In order of preference. Commas come last, since they also stand inside numbers.
_DELIMITERS = "\t;|,"
_SAMPLE = 200  # Rows that decide the delimiter.
_DECLARED = re.compile(r'"?sep=(.)"?[ \t]*\n', re.IGNORECASE)  # Excel's own line.


def read_delimited(source: Source) -> tuple[list[Row], str]:
    """All rows, the empty ones too, and the delimiter."""
    text, delimiter = source.text(), source.delimiter
    if declared := _DECLARED.match(text):
        text, delimiter = "\n" + text[declared.end() :], delimiter or declared[1]
    delimiter = delimiter or _evident_delimiter(source, text)
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
        text = re.sub(r'(?m)^# +([^\s"]+)', r'"# \1"', text)  # The sign is no cell of its own.
    try:
        return _split(source, text, delimiter), delimiter
    except ValueError:
        # Spaces after a closing quote are harmless, but a strict reader refuses them.
        text = re.sub(rf'" +(?=[{re.escape(delimiter)}\n]|$)', '"', text)
        return _split(source, text, delimiter), delimiter


def _split(source: Source, text: str, delimiter: str) -> list[Row]:
    """Strictly, since a quote that is never closed would swallow all rows after it."""
    lines = io.StringIO(text, newline="")
    rows: list[Row] = []
    try:
        for cells in csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True):
            rows.append(Row(len(rows) + 1, list(map(tidy, cells))))
    except csv.Error as error:
        raise ValueError(
            f"{source}, row {len(rows) + 1}: the quotes do not match ({error})."
        ) from None
    return rows


def _evident_delimiter(source: Source, text: str) -> str:
    """The one that cuts the most rows into the same number of cells."""
    lines = filter(str.strip, io.StringIO(text, newline=""))
    sample = [line.rstrip("\n ") for line in itertools.islice(lines, _SAMPLE)]
    candidates = _DELIMITERS + " " * (source.kind in ("txt", "dat"))
    scores = {delimiter: _agreeing(sample, delimiter) for delimiter in candidates}
    best = max(scores, key=scores.__getitem__)
    if 2 * scores[best] < len(sample):
        return ","
    if best != "," or source.decimal == "." or not _may_be_one_column(source, sample):
        return best
    if source.decimal == ",":
        return ";"
    doubt = f"{sample[-1]!r} may be two numbers, or one with a decimal comma."
    settle = 'Set delimiter = "," or decimal = ",".'
    # Two rows of numbers, or pairs of single digits, are most likely a small matrix.
    if len(sample) <= 2 and is_number(sample[0]):
        return best
    if not all(re.fullmatch(r"[+-]?\d,\d", line) for line in sample):
        raise ValueError(f"{source} is ambiguous: {doubt} {settle}")
    source.note(f"{source} is read as two columns, but {doubt} {settle}")
    return best


def _agreeing(sample: list[str], delimiter: str) -> int:
    widths: collections.Counter[int] = collections.Counter()
    with contextlib.suppress(csv.Error):
        widths.update(map(len, csv.reader(sample, delimiter=delimiter, skipinitialspace=True)))
    return max((count for width, count in widths.items() if width > 1), default=0)


def _may_be_one_column(source: Source, sample: list[str]) -> bool:
    """Whether each line is a number with a decimal comma, under no header of two names."""
    names = list(itertools.takewhile(lambda line: not is_number(line), sample))
    body = sample[len(names) :]
    if not body or not all(re.fullmatch(r"[+-]?\d+(,\d+([eE][+-]?\d+)?)?", x) for x in body):
        return False
    return not names or "," not in names[-1] or source.kind in ("tsv", "tab")
