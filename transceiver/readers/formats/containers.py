"""The binary files that hold recordings, known by their first bytes, so that no header is taken for samples."""

import re

_SIGNATURES = {
    "NumPy": rb"\x93NUMPY",
    "MATLAB": rb"MATLAB \d",
    "WAV": rb"(RIFF|RIFX|RF64)....WAVE",
    "archive": rb"PK\x03\x04|\x1f\x8b\x08|\xfd7zXZ|BZh\d1AY|.{257}ustar",
    "HDF5": rb"\x89HDF",
    "NI's TDMS": rb"TDSm",
    "Midas BLUE": rb"BLUE(EEEI|IEEE)",
    "Rohde & Schwarz's WV": rb"\{TYPE: ?SMU",
    "Tektronix's WFM or ISF": rb"..:WFM#|:WFMP",
    "Tektronix's SIQ": rb"RSASIQHT",
    "LeCroy's TRC": rb".{0,40}WAVEDESC",
    "Keysight's or Rigol's BIN": rb"(AG|RG)(01|03|10)",
}


def kind_of(head: bytes) -> str | None:
    """The format of a file that begins so."""
    return next((name for name, form in _SIGNATURES.items() if re.match(form, head, re.DOTALL)), None)
