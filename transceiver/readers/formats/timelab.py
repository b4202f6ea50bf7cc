"""TimeLab's .tim. Its phase noise is in FPN records; PNF and AMF are the instrument's floors."""

import re

from transceiver.readers.source import Source, Word
from transceiver.readers.table import Table

SIGNATURE = re.compile(r'(?m)^(?:STR|DBL) (?:0x\w+ )?"[^"\n]+" |^FPN \d+ \d+ \d+ ')
MAX_BYTES = 64 * 2**20  # it also holds the whole record of the phase

_REMEDY = "Export the phase-noise trace from TimeLab as text."
_COLUMNS = 5  # offset, phase noise and its floor, amplitude noise and its floor; shorter lines continue a bin


def read(source: Source) -> Table:
    """The bins that TimeLab shows, as a plain table."""
    segments = [
        _segment(source, record) for record in re.finditer(r"(?m)^FPN (\d{1,9}) (\d{1,9}) (\d{1,9})\b.*", source.text)
    ]
    if not any(segments):
        raise source.error("this TimeLab file has no phase noise in it, which would be in FPN records.")
    points: list[tuple[float, float]] = []
    for segment in sorted(filter(None, segments)):  # where two overlap, the lower has the finer bins
        points += [point for point in segment if not points or point[0] > points[-1][0]]
    carrier = re.search(r'(?m)^DBL (?:0x\w+ )?"Input Freq" +(\S+)', source.text)
    offsets, levels = map(list, zip(*points, strict=True))
    stated = {"carrier_hz": carrier[1]} if carrier else {}
    table = Table.of(stated | {"offset_hz": offsets, "dbc_per_hz": levels}, source.name)
    table.notes.append(
        "This is TimeLab's phase noise at its input frequency, as stored: no gain set in TimeLab is applied. "
        "Its amplitude noise, spurs and instrument floors are left out."
    )
    return table


def _segment(source: Source, record: re.Match[str]) -> list[tuple[float, float]]:
    (count, first, last), start = map(int, record.groups()), source.line_at(record.start())
    end = re.compile(r"(?m)^[A-Z]{3}\b|\Z").search(source.text, record.end())
    lines = enumerate(source.text[record.end() : end.start() if end else None].split("\n"), start)
    bins = [(line, texts) for line, text in lines if len(texts := text.partition(";")[0].split()) >= _COLUMNS]
    if len(bins) != count:
        raise source.error(f"this record should have {count} bins, but {len(bins)} were found. {_REMEDY}", start)
    shown = [(source.real(Word(row[0], line)), source.real(Word(row[1], line))) for line, row in bins[first : last + 1]]
    return sorted(point for point in shown if point[0] > 0)
