"""One date or duration, as people and programs write it."""

import datetime as dt
import re

from bayessurv.data.reading.numbers import plain_number

DAY_AND_MONTH = re.compile(r"(\d{1,2})[./-] ?(\d{1,2})[./-] ?(?:\d{4}|\d\d)(?:\D|$)")
MONTH_ONLY = re.compile(r"(?i)\d{4}[/-]\d\d?|\d\d?[/-]\d{4}|[a-z]{3,9}\.?[ -]\d{4}")
# Excel's numbers for the days of 1927 to 2118. A smaller number may be a year or an age.
SERIALS = (10_000, 80_000)
_YEAR_FIRST = re.compile(r"\d{4}[./年-] ?\d{1,2}[./月-] ?\d{1,2}")
_MONTH_NAME = re.compile(r"(?i)(?=.*\d).*(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)")
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)|(\d+) days?")
_EIGHT_DIGITS = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d(?:\.0)?")
_OFFSET = re.compile(
    r"(?i)(.*\d:\d\d(?:[.,]\d+)?(?: ?[ap]m)?|.*(?=GMT|UTC)) ?(?:GMT|UTC)? ?"
    r"([+-])(\d\d?)(?::?([0-5]\d))?(?: \(.*\))?"
)


def kind_of_cell(cell: object) -> str:
    """ "date", "duration" or "number"."""
    if isinstance(cell, str):
        forms = (DAY_AND_MONTH, _YEAR_FIRST, _MONTH_NAME)
        if MONTH_ONLY.fullmatch(cell) or any(form.match(cell) for form in forms):
            return "date"
        return "duration" if _CLOCK.fullmatch(cell) else "number"
    if isinstance(cell, dt.date):
        return "date"
    return "duration" if isinstance(cell, dt.timedelta | dt.time) else "number"


def is_eight_digit_date(cell: object) -> bool:
    return bool(_EIGHT_DIGITS.fullmatch(str(cell)))


def serial(cell: object) -> float | None:
    """The number, if it can be a date as Excel counts them."""
    number = plain_number(str(cell))
    return number if number is not None and SERIALS[0] <= number < SERIALS[1] else None


def length(cell: object) -> float:
    """A duration in seconds."""
    if isinstance(cell, dt.timedelta):
        return cell.total_seconds()
    match = _CLOCK.fullmatch(str(cell))
    if match is None:
        raise ValueError(cell)
    return sum(
        float(x or 0) * s for x, s in zip(match.groups(), (86400, 3600, 60, 1, 86400), strict=True)
    )


def moment(cell: object, dayfirst: bool, serial_zero: dt.datetime) -> dt.datetime:
    if isinstance(cell, dt.date):
        return cell if isinstance(cell, dt.datetime) else dt.datetime.combine(cell, dt.time())
    if is_eight_digit_date(cell):
        return dt.datetime.fromisoformat(str(cell)[:8])
    if (days := serial(cell)) is not None:
        return serial_zero + dt.timedelta(days)
    text = re.sub("[年月] ?", "-", str(cell)).replace("日", "")
    # dateutil would read GMT+1 as an hour behind Greenwich, as POSIX does.
    if offset := _OFFSET.fullmatch(text):
        shift = dt.timedelta(hours=int(offset[3]), minutes=int(offset[4] or 0))
        zone = dt.timezone(shift if offset[2] == "+" else -shift)
        return _parse(offset[1].strip(), dayfirst).replace(tzinfo=zone)
    return _parse(text, dayfirst)


class UnknownZoneError(ValueError):
    """Abbreviations such as CST and IST each stand for several zones."""


def _zone(name: str | None, offset: int | None) -> int | None:
    if name is not None and (offset or name not in ("UTC", "GMT", "Z", "z")):
        raise UnknownZoneError(name)
    return offset


def _parse(text: str, dayfirst: bool) -> dt.datetime:
    from dateutil import parser

    if re.fullmatch(r"[\d./-]{8,10} ?(\+.*|-\d\d:\d\d)|\d+\.?\d*", text):
        raise ValueError(text)  # Both parsers would take a bare offset for the time of day.
    try:
        return dt.datetime.fromisoformat(text)
    except ValueError:
        match = DAY_AND_MONTH.match(text)
    # The parser would fill in what is missing, and swap a day and a month that do not fit.
    day = 1 if MONTH_ONLY.fullmatch(text) else 3
    first, second = (
        parser.parse(text, dayfirst=dayfirst and bool(match), default=default, tzinfos=_zone)
        for default in (dt.datetime(2000, 1, 1), dt.datetime(2004, 3, day))
    )
    if first != second or (match and first.day != int(match[1 if dayfirst else 2])):
        raise ValueError(text)
    return first
