"""A setting's value as it stands in a name, a title or a legend."""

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
