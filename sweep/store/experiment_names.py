"""Experiment names, which are also folder names."""

import re

from transceiver.core.errors import InputError, shown


def is_name(name: str) -> bool:
    """False for a name that would lead outside the store or onto the store's own files."""
    fits = len(name.encode(errors="replace")) <= 100
    return fits and bool(re.fullmatch(r"(?i)(?!mlflow\.db)[^\W_][\w .+-]*(?<![ .])", name))


def check_name(name: str, place: str) -> None:
    """Refuses what is not a name."""
    if not is_name(name):
        raise InputError(
            f"{place}: {shown(name)} cannot name an experiment, since that names its folder. Use up to 100 letters, "
            "digits and . + - _, beginning with a letter or digit. The name mlflow.db is taken."
        )
