"""Settings as they stand in a name, a title or a legend."""

from collections.abc import Iterable
from fractions import Fraction

from transceiver.core.results import Value
from transceiver.settings.file_values import brief

_LARGEST_DENOMINATOR = 1024


def worded(key: str, value: Value, digits: int = 6) -> str:
    """A code rate that has no short decimal is a fraction, as in 5/6."""
    if not isinstance(value, float):
        return "null" if value is None else str(brief(value))
    if key.endswith(("code.rate", "code_rate")) and round(value, 3) != value:
        fraction = Fraction(value).limit_denominator(_LARGEST_DENOMINATOR)
        if float(fraction) == value:
            return str(fraction)
    return f"{value:.{digits}g}"


def differences(names: Iterable[str]) -> dict[str, str]:
    """Each name without the words that all of them have. A baseline stays one, and no name is left empty."""
    words = {name: name.split(" ") for name in names}
    shared = set.intersection(*map(set, words.values())) - {"baseline"} if len(words) > 1 else set()
    return {name: " ".join(word for word in own if word not in shared) or name for name, own in words.items()}
