"""The variables of a GNU Radio flowgraph, such as our transmitter.grc."""

import re

import numpy as np
import yaml

from transceiver.readers.source import Contents, Source, as_number

SIGNATURE = re.compile(r"(?m)^  file_format: \d")


def read(source: Source) -> Contents:
    """Those that are lists of numbers. The others are Python expressions, which are never evaluated."""
    try:
        blocks = yaml.safe_load(source.text)["blocks"]
        texts = {block["name"]: block["parameters"]["value"] for block in blocks if block["id"] == "variable"}
    except (yaml.YAMLError, RecursionError, LookupError, TypeError, ValueError):
        raise source.error("it cannot be read as a flowgraph of GNU Radio 3.8 or later.") from None
    variables = {}
    for name, text in texts.items():
        if isinstance(text, str) and (inside := re.fullmatch(r"[\[(](.*?),? ?[\])]", " ".join(text.split()))):
            values = [as_number(word) for word in inside[1].split(",")]
            if None not in values:
                variables[str(name)] = np.array(values)
    return Contents(variables)
