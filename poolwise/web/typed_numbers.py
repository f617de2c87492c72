"""Numbers as people type them: 20,000 or 20 000, 0,2 or 0.2, 95 or 95%, and 1.3-1.9."""

import enum
import re

from poolwise.errors import InputError

_RANGE_MARK = re.compile(r"\s*(?::|\bto\b|[–—]|(?<=[\d%\s])-)\s*")
_SPACES = r"[\s'’_]"
_ONE_MARK = re.compile(r"([1-9]\d{0,2})([.,])(\d{3})")
"""As in 1,500, where the mark may be of thousands or of decimals."""


class Unit(enum.Enum):
    COUNT = "Of people or tests, so that 1,500 is not one and a half."
    AMOUNT = "May be either large or fractional, as a cost is."
    SMALL = "Never in the thousands, as days and R0 are not."
    SHARE = "In percent if it is above 1, and else a fraction."
    PERCENT = "Always in percent."


class AmbiguousNumber(InputError):
    """`readings` are texts that would each settle it."""

    def __init__(self, text: str, readings: tuple[str, str]) -> None:
        super().__init__(f"Does {text} mean {readings[0]} or {readings[1]}?")
        self.readings = readings


def _without_marks(text: str, unit: Unit) -> str:
    """With a point for decimals, and nothing between thousands."""
    if doubtful := _ONE_MARK.fullmatch(text):
        whole, mark, digits = doubtful.groups()
        small, large = f"{whole}.{digits}".rstrip("0").rstrip("."), whole + digits
        if unit == Unit.COUNT and (mark == "," or "." in small):
            return large
        if unit in (Unit.COUNT, Unit.AMOUNT):
            # A fourth decimal keeps the small reading from being asked about again.
            small += "0" * (len(small.partition(".")[2]) == len(digits))
            raise AmbiguousNumber(text, (small, f"{whole} {digits}"))
        return small
    for mark, decimal in ((_SPACES, "[.,]"), (",", r"\."), (r"\.", ",")):
        # Groups of two are India's, as in 1,00,000.
        grouped = rf"([1-9]\d{{0,2}}(?:{mark}\d{{2,3}})*{mark}\d{{3}})(?:{decimal}(\d*))?"
        if parts := re.fullmatch(grouped, text):
            return f"{re.sub(mark, '', parts[1])}.{parts[2] or ''}"
    return text.replace(",", ".")


def plain_number(text: str, unit: Unit) -> str:
    """A number as the command line reads it, with % if it is in percent."""
    figure = text.strip().replace("−", "-").removesuffix("%").strip()
    try:
        value = float(_without_marks(figure, unit))
    except AmbiguousNumber:
        raise
    except ValueError:
        example = {Unit.SHARE: "95%", Unit.PERCENT: "0.2", Unit.COUNT: "20,000"}.get(unit, "1.5")
        raise InputError(f"{text!r} is not a number. Write one like {example}.") from None
    in_percent = "%" in text or unit == Unit.PERCENT or (unit == Unit.SHARE and abs(value) > 1)
    return f"{value:.15g}{'%' * in_percent}"


def plain_range(text: str, unit: Unit) -> str:
    """The same for a number or a range. If either end of a range is in percent, both are."""
    ends = _RANGE_MARK.split(text.strip())
    try:
        plain = [plain_number(end, unit) for end in ends]
    except AmbiguousNumber:
        raise
    except InputError:
        plain = []
    if len(plain) not in (1, 2):
        raise InputError(f"{text!r} is not a number, or a range such as 1.3 to 1.9. Write one.")
    if "%" in text:
        plain = [end.removesuffix("%") + "%" for end in plain]
    return " to ".join(plain)
