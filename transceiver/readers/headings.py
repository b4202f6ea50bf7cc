"""Finding the headings of a block's columns among the lines above it."""

import re

from transceiver.readers.cells import SEPARATORS, UNIT, Cell, hertz, is_comment, is_garbled, read_cell, split

_COLUMN_WORD = re.compile(
    r"\b([kmg]?hz|db\w*|deg\w*|offs\w*|freq\w*|level|noise|pn|l|power|[pv]?in|[pv]?out|input|output|gain|phase"
    r"|re|im|real|imag\w*|i|q|label|index|bits|limit|loss|mag\w*|s\d\d)\b"
)
_ONLY_UNIT = rf"(?i)[(\[]?({UNIT}|seconds?|volts?|sequence|%|°c|m?a|-)?[)\]]?"
_MOST_LINES, _MOST_REMARKS = 200, 2  # between the headings and the first row; remarks are lines of words


def words_of(heading: str) -> str:
    """In lower case, with `p_in`, `PowerIn` and `gaindB` as two words each, and `S(2,1)` as the word `s21`."""
    words = re.sub(r"_|(?<=[a-z]{2})(?=[A-Z][a-z]|S\d)|(?<=RF)(?=[IiOo])", " ", heading).lower()
    words = re.sub(r"\b(d) (?=b[mrc]?\b)|\b([kmg]) (?=hz\b)", r"\1\2", words)
    words = re.sub(r"(?<=\w)(?=(db[mrc]?|deg|[kmg]hz)\b)", " ", words)
    return re.sub(r"(?<![a-z])s(?:dd)?[(\[]?(\d)\W?(\d)(?!\d)", r" s\1\2 ", words)


def hertz_in(heading: str) -> float | None:
    """The unit of frequency that it names, in Hz."""
    return hertz(found[0]) if (found := re.search(r"(?<![a-z])[kmg]?hz\b", words_of(heading))) else None


def only_units(texts: list[str]) -> bool:
    """Whether these headings have no names."""
    return all(re.fullmatch(_ONLY_UNIT, text) for text in texts)


def sounds_like_headings(line: str) -> bool:
    """Whether this names several columns or units, and is no comment."""
    return not is_comment(line) and len(_COLUMN_WORD.findall(words_of(line))) > 1


def find_headings(above: list[str], separator: str, rows: list[list[Cell | None]]) -> tuple[list[str], int]:
    """One for each column, or none. Also how many of the lines `above` lie between them and the `rows`."""
    worded = [index for index, line in enumerate(above) if re.search(r"\w", line)][-_MOST_LINES:]
    while worded and any(map(read_cell, split(above[worded[-1]], separator)[:1])):  # what is left of a row
        worded.pop()
    if not worded:
        return [], len(above)
    width = max(map(len, rows))
    numeric_width = max((index + 1 for row in rows for index, cell in enumerate(row) if cell), default=width)

    def with_names(texts: list[str], place: int) -> list[str]:
        """Units may have a line of their own, below the names."""
        names = _texts(above[worded[place - 1]], separator) if place else []
        are_units = only_units(texts) and len(names) >= len(texts)
        parts = [names, texts + [""] * (len(names) - len(texts))] if are_units else [texts]
        return [" ".join(column).lstrip("#!% ") for column in zip(*parts, strict=True)]

    last = _texts(above[worded[-1]], separator)
    fits = len(last) in (width, len(rows[0])) and not (_gives_a_value(last) or _is_sentence(last))
    nearest = with_names(last, len(worded) - 1) if fits else []
    between = len(above) - worded[-1] - 1
    if nearest and not (is_comment(above[worded[-1]]) or any(map(is_garbled, last))):
        return nearest, between

    # Any other line has to sound like headings. Failing that, their units would be lost with them.
    remarks = 0
    for place, index in reversed(list(enumerate(worded))):
        for texts in _ways_to_split(line := above[index], separator):
            if len(texts) >= numeric_width and not (any(map(read_cell, texts)) or _is_sentence(texts)):
                headings = with_names(texts, place)
                if sum(bool(_COLUMN_WORD.search(words_of(text))) for text in headings) >= 2:
                    return headings, len(above) - index - 1
        remarks += line[0].isalpha()
        if remarks > _MOST_REMARKS:
            break
    is_remark = is_comment(above[worded[-1]]) and not _COLUMN_WORD.search(words_of(" ".join(nearest)))
    return [] if is_remark and not all(re.fullmatch(r"\S+", text) for text in nearest) else nearest, between


def _gives_a_value(texts: list[str]) -> bool:
    """As in `Points,801` or `RBW,10,kHz`."""
    values = texts[1:-1] if len(texts) == 3 and re.fullmatch(f"(?i){UNIT}", texts[2]) else texts[1:]
    return bool(values) and all(map(read_cell, values))


def _is_sentence(texts: list[str]) -> bool:
    """A title such as `Pout vs Pin`, which happens to have a word for each column."""
    return any(re.fullmatch(r"(?i)vs\.?|versus|against|and|of|for|from|over", text) for text in texts[1:-1])


def _texts(line: str, separator: str) -> list[str]:
    texts = split(line, separator)
    return texts[1:] if texts[:1] in (["#"], ["!"], ["%"]) else texts


def _ways_to_split(line: str, separator: str) -> list[list[str]]:
    """Headings of several words, over columns that spaces part, end with their unit or before a wider gap."""
    line = line[:2000]
    if separator != " ":
        return [_texts(line, separator)]
    bare = line.lstrip("#!%/ ")
    others = [split(bare, other) for other in SEPARATORS if other not in ": "]
    return [re.split(r"\s{2,}", bare), re.split(r"(?<=[)\]])\s+", bare), *others]
