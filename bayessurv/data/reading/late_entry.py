"""A column of entry times beside the two ends of intervals."""

import dataclasses

from bayessurv.data.reading import dates
from bayessurv.data.reading.assembly import Gap, Reading
from bayessurv.data.reading.request import Request
from bayessurv.data.reading.table import Table


def with_entry(table: Table, request: Request, reading: Reading) -> Reading:
    """Entries of the same kind as `start` count from it, as the ends do; others are ages."""
    if request.entry is None:
        return reading
    cells = table.column(request.entry)
    start = None if request.start is None else table.column(request.start)
    if start is not None:
        serials = bool(table.dialect.unit) and dates.kind_of(start) == "number"
        alike = dates.kind_in_span(cells, serials) == dates.kind_in_span(start, serials)
        start = start if alike else None
    (entry,) = dates.elapsed(table, [cells], start)
    arguments, gaps = reading.arguments | {"entry": entry.values}, [*reading.gaps, Gap.of(entry)]
    return dataclasses.replace(reading, arguments=arguments, gaps=gaps)
