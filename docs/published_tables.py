"""Renews the tables in papers.md from the folders that `sweep reproduce PAPER --out FOLDER/PAPER` has written."""

import csv
import re
import sys
from pathlib import Path

PAGE = Path(__file__).with_name("papers.md")


def table(file: Path) -> str:
    """A published.csv in Markdown."""
    lines = ["| claim | published | ours | 95 % interval | agrees |", "|---|---|---|---|---|"]
    for row in csv.DictReader(file.read_text("utf-8").splitlines()):
        ours, low, high = (f"{float(row[key]):.4g}" if row[key] else "" for key in ("ours", "low", "high"))
        interval = f"{low} to {high}" if low != high else ""
        lines.append(f"| {row['claim']} | {float(row['published']):g} | {ours} | {interval} | {row['agrees']} |")
    return "\n".join(lines)


if __name__ == "__main__":
    text = PAGE.read_text("utf-8")
    for file in Path(sys.argv[1]).glob("*/published.csv"):
        place = re.search(rf"<!-- published {re.escape(file.parent.name)} -->(.*?)<!-- end -->", text, re.S)
        text = f"{text[: place.start(1)]}\n\n{table(file)}\n\n{text[place.end(1) :]}"
    PAGE.write_text(text, "utf-8")
