"""Points or taps in a plain table."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transceiver.readers.blocks import Block
from transceiver.readers.cells import is_comment
from transceiver.readers.headings import only_units, words_of
from transceiver.readers.labels import INDEX_NAME, LABEL_NAME, labels_in
from transceiver.readers.source import Contents, Source, Word
from transceiver.readers.table import IF_A_TITLE, Table

COMPLEX = re.compile(r"(?im)^(?![ \t]*[#%]).*?[\d.] ?[-+] ?[\d.]{1,40}(?:e[-+]?\d+)?[ij]\b")

_INNER_SIGN = re.compile(r"(?i) ?([-+]) ?(?=[\d.]{1,40}(e[-+]?\d+)?[ij]\b(?! ?[-+] ))")  # as in 0.5 - 1i
_MOST_COLUMNS = 100
_PARTS = [("re|real", "im|imag|imaginary"), ("i|in.?phase", "q|quadrature"), ("x", "y")]
# A filter may go by any name, so one column of taps cannot be known by its heading. A spectrum or a polar part can.
_NO_TAPS = r"^\W*(mag\w*|abs|radius|r|rho|ring|angle|phase|theta|phi|freq\w*)\b|\b(db\w*|deg(rees)?|rad(ians)?)\b|°"


def read_complex(source: Source) -> Contents:
    """Complex numbers as NumPy and MATLAB write them: in rows, or in one column beside their labels."""
    rows, headings = list[list[Word]](), list[str]()
    for line, text in source.lines():
        texts = re.findall(r"""[^\s,;"'|\[\]]+""", _INNER_SIGN.sub(r"\1", text))
        if is_comment(text) or not texts:
            continue
        if not rows and not any(re.match(r"(?i)[-+(.]*(\d|nan|inf)", word) for word in texts):
            headings = texts
        else:
            rows.append([Word(word, line) for word in texts])

    columns = list(zip(*rows, strict=True)) if len(rows) > 1 and len(set(map(len, rows))) == 1 else []
    imaginary = [column for column in columns if any(re.search(r"(?i)[\d.][ij]\)?$", word.text) for word in column)]
    if len(imaginary) != 1:
        values = np.array([source.number(word) for row in rows for word in row])
        return Contents({"values": values}, ["It is read row by row."] if 1 < len(rows) < len(values) else [])
    variables: dict[str, NDArray[Any]] = {"values": np.array([source.number(word) for word in imaginary[0]])}
    for index, column in enumerate(columns):
        if column is not imaginary[0]:
            name = headings[index] if len(headings) == len(columns) else f"column {index + 1}"
            variables.setdefault(name, np.array([word.text for word in column]))
    return Contents(variables, are_columns=True)


def read_points(table: Table) -> Contents:
    """Columns re and im, and whatever stands beside them."""
    block = _block(table, "columns re and im")
    if block.width > _MOST_COLUMNS:
        raise table.error(f"it has {block.width:,} columns. Give one point a row, in columns re and im.")
    numeric = block.numeric()
    bits = [index for index in numeric if set(block.words(index)) == {"0", "1"}]
    if not (parts := _parts(block, _PARTS)):
        bits = bits if 2 ** len(bits) == len(block.cells) and len(numeric) - len(bits) == 2 else []
        parts = _unnamed_parts(table, block, [index for index in numeric if index not in bits])

    variables = {"values": _complex(table, block, parts)}
    if len(bits := [index for index in bits if index not in parts]) > 1 and 2 ** len(bits) == len(block.cells):
        variables["the columns of bits"], parts = np.array([block.rough(index) for index in bits]).T, parts + bits
    return Contents(_others(block, parts) | variables, table.notes, are_columns=True)


def read_taps(table: Table) -> Contents:
    """One row or one column. An index or a time may stand before it, and other filters beside it."""
    block, notes = _block(table, "one tap a row"), list(table.notes)
    if len(block.cells) == 1:
        return Contents({"values": np.array([table.value(block, 0, i) for i in range(block.width)])}, notes)
    if 1 < len(table.blocks) < len(block.cells) / 2:
        notes.append(f"It goes on after a gap, at {table.place(table.blocks[1].lines[0])}. No tap is put there.")
    if len(block.numeric()) == 1 and len(block.cells) > 2 and block.counts_rows(block.numeric()[0]):
        raise table.error("its only numbers count the rows. Give one tap a row.")
    if block.width == 1:
        return _one_column(table, block, notes)

    numeric, parts = block.numeric(), _parts(block, _PARTS[:2])
    index = _index(block, [column for column in numeric if column not in parts]) if len(numeric) > 1 else []
    columns = parts or [column for column in numeric if column not in index]
    if len(columns) > 2 and not block.headings:
        raise table.error("its taps must be one row or one column, with an index before the column if you like.")
    for column in [] if parts else numeric:
        if re.search(_NO_TAPS, words_of(block.heading(column))):
            raise table.error(
                f"{block.name(column)} is no column of taps or their index. If it is, head it `taps` or `n`."
            )
    if index:
        block = _in_order(table, block, index[0])
    if not parts and len(columns) > 1 and block.rough(columns[-1]).any():
        if block.headings:
            return Contents(_filters(table, block, columns), notes)
        notes.append("Its two columns are taken as re and im. If they are two filters, head them tx and rx.")
    variables = {"values": _complex(table, block, columns[:2])}
    return Contents(_others(block, columns[:2] + index) | variables, notes, are_columns=True)


def _one_column(table: Table, block: Block, notes: list[str]) -> Contents:
    words = block.words(0)
    if all(re.fullmatch(rf"[01]{{{max(len(words[0]), 4)}}}", word) for word in words):
        values = np.array([float(int(word, 2)) for word in words])
        return Contents({"values": values}, [*notes, "It is in binary."], are_words=True, word_length=len(words[0]))
    values = table.values(block, 0)
    if words[0] == str(len(words) - 1) and (values % 1).any():
        return Contents({"values": values[1:]}, [*notes, f"Its first number, {words[0]}, is taken as their count."])
    return Contents({"values": values}, notes)


def _filters(table: Table, block: Block, columns: list[int]) -> dict[str, NDArray[Any]]:
    """Each column by its heading, with `tx` as `tx_taps`."""
    names = [re.sub(r"(?i)^([tr]x)\W*(taps)?$", r"\1_taps", block.heading(i) or f"column {i + 1}") for i in columns]
    if len(set(names)) < len(names):
        raise table.error("two of its columns have the same heading.")
    return {name: table.values(block, index) for name, index in zip(names, columns, strict=True)}


def _block(table: Table, form: str) -> Block:
    """Every row of a vector matters, so a line among them that begins like one is not passed over."""
    block = table.only_block(form)
    for line in table.strays:
        if block.lines[0] < line < block.lines[-1] and re.fullmatch(r"[-+]?\.?\d\S*", table.text(line)):
            raise table.error(f"{table.text(line)} is not a whole row. Give {form}.", line)
    first, *others = (any(cell and cell.unit for cell in row) for row in block.cells)
    if first and others and not any(others):
        raise table.error(
            f"{table.text(block.lines[0])} has a unit, unlike the other rows. {IF_A_TITLE}", block.lines[0]
        )
    return block


def _parts(block: Block, forms: list[tuple[str, str]]) -> list[int]:
    """The columns that are headed as the real and the imaginary part."""
    for pair in forms:
        found = [
            [i for i in block.numeric() if re.search(rf"\b({form})\b", words_of(block.heading(i)))] for form in pair
        ]
        if all(found) and found[0][0] != found[1][0]:
            return [found[0][0], found[1][0]]
    return []


def _unnamed_parts(table: Table, block: Block, columns: list[int]) -> list[int]:
    """The two columns that are left when those that number the points are set aside."""
    count, parts = len(block.cells), [index for index in columns if not _is_label(block.heading(index))]
    while len(parts) > 2 and all(word.isdigit() for word in block.words(parts[0])):
        if labels_in(block.rough(parts.pop(0)), count) is None:
            raise table.error(f"its labels must count from 0 to {count - 1} with none missing or repeated.")
    for index in parts[:1] + parts[-1:]:
        if len(parts) > 2 and labels_in(block.rough(index), count) is not None:
            parts.remove(index)
    only_counted = len(block.numeric()) == 2 and count > 2 and block.counts_rows(columns[0])
    if len(parts) != 2 or only_counted or not only_units([block.heading(index) for index in parts]):
        raise table.error("its columns must be re and im, with a label or index beside them if you like.")
    return parts


def _index(block: Block, columns: list[int]) -> list[int]:
    """The column that says which tap a row is: one headed so, or a first one that only rises or only counts."""
    first = block.rough(columns[0]) if columns[:1] == block.numeric()[:1] else np.zeros(2)
    counts = (np.diff(first) > 0).all() or labels_in(first, len(first)) is not None
    return [column for column in columns if _is_label(block.heading(column))][:1] or columns[: int(counts)]


def _in_order(table: Table, block: Block, column: int) -> Block:
    order = (places := table.values(block, column)).argsort()
    steps = np.diff(places[order])
    if len(uneven := np.flatnonzero(abs(steps - np.median(steps)) >= np.median(steps) / 2)):
        message = f"{block.name(column)} must count the taps in even steps, with none missing or repeated."
        raise table.error(message, block.lines[order[uneven[0] + 1]])
    return block.only(order.tolist())


def _is_label(heading: str) -> bool:
    return any(form.match(words_of(heading).lstrip("([ ")) for form in (LABEL_NAME, INDEX_NAME))


def _complex(table: Table, block: Block, parts: list[int]) -> NDArray[Any]:
    return np.asarray(np.array([table.values(block, index) for index in parts]).T @ np.array([1, 1j])[: len(parts)])


def _others(block: Block, used: list[int]) -> dict[str, NDArray[Any]]:
    """The remaining columns by their headings: as numbers if each row has one, else as text."""
    others: dict[str, NDArray[Any]] = {}
    for index in range(min(block.width, _MOST_COLUMNS)):
        if index not in used and any(block.words(index)):
            name = (
                block.heading(index) if block.heading(index) not in ("", "values", *others) else f"column {index + 1}"
            )
            others[name] = block.rough(index) if all(block.column(index)) else np.array(block.words(index))
    return others
