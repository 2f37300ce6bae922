"""What the names in the header of a table of paths mean."""

import re
import unicodedata
from dataclasses import dataclass

_DELAY_UNITS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|milliseconds?",
    "us": "(u|mu|\u03bc|\ufffd+)(s|secs?)|microseconds?",  # U+FFFD: micro in a legacy code page.
    "ns": "ns|nsecs?|nanoseconds?",
    "ps": "ps|psecs?|picoseconds?",
}
_PHASE_UNITS = {"deg": "degs?|degrees?|°|\ufffd+", "rad": "rads?|radians?"}
_LEVEL_UNITS = {"db": "db[mw]?", "linear": "lin|linear|complex"}

_GAIN = "(path|channel|complex)?(gain|coeff|coefficient|a|h)"
_NUMBER = "(id|index|idx|no|nr|num|number)?"
_DELAY = "(path|tap|excess|relative|absolute|propagation)?(delay|tau|toa|timeofarrival)"

# The role of a column, the pattern of its name, and those of the units that can follow.
_ROLES: tuple[tuple[str, str, dict[str, str]], ...] = (
    ("delay", _DELAY, _DELAY_UNITS),
    ("re", f"({_GAIN})?(re|real)(part)?({_GAIN})?|i", {}),
    ("im", f"({_GAIN})?(im|imag|imaginary)(part)?({_GAIN})?|q", {}),
    ("phase", "(path)?phase", _PHASE_UNITS),
    ("gain", _GAIN, _LEVEL_UNITS),
    ("amplitude", "(path)?(amplitude|amp|magnitude|mag)", _LEVEL_UNITS),
    ("power", "(path|rx|received)?power", _LEVEL_UNITS),
    ("loss", "(path)?loss|attenuation", _LEVEL_UNITS),
    ("tx", f"(tx|transmitter){_NUMBER}", {}),
    ("rx", f"(rx|receiver){_NUMBER}", {}),
    ("link", f"(link|group|user|ue|bs){_NUMBER}", {}),
    ("realization", f"(reali[sz]ation|channel|cir|drop|run|trial){_NUMBER}", {}),
    ("realization", f"(snapshot|snap|(time)?step|(tx|rx)?ant(enna)?){_NUMBER}", {}),
    # These may number the realisations, but may as well number the rows.
    ("number", f"(sample|time){_NUMBER}|id|index|idx", {}),
    ("path", f"(path|tap|ray|cluster|mpc)?{_NUMBER}", {}),
    ("other delay", f"{_DELAY}.+", {}),
)


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    role: str  # Empty for a name that is not known.
    unit: str | None


def column(index: int, name: str) -> Column:
    """
    >>> column(0, "Path delay [µs]").unit, column(0, "delays").unit
    ('us', None)
    """
    text = unicodedata.normalize("NFKC", name.replace("º", "°")).lower()
    text = re.sub(r"(delay|tau|toa|gain|phase)s(?![a-z])", r"\1", text)
    text = re.sub(r"[\s_\-.,:/()\[\]{}<>'\"#*]", "", text)
    for role, pattern, units in _ROLES:
        if re.fullmatch(pattern, text):
            return Column(index, name, role, None)
        for unit, spelling in units.items():
            if re.fullmatch(f"({pattern})(in)?({spelling})", text):
                return Column(index, name, role, unit)
    return Column(index, name, "", None)
