"""Experiment names, which are also folder names."""

import re

from transceiver.errors import InputError, shown


def check_name(name: str, place: str) -> None:
    """Refuses a name that would lead outside the store or onto the store's own files."""
    fits = len(name.encode(errors="replace")) <= 100
    if not (fits and re.fullmatch(r"[^\W_][\w .+-]*(?<![ .])", name)) or name.lower().startswith("mlflow.db"):
        raise InputError(
            f"{place}: {shown(name)} cannot name an experiment, since that names its folder. Use up to 100 letters, "
            "digits and . + - _, beginning with a letter or digit. The name mlflow.db is taken."
        )
