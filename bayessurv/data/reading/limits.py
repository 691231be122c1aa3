"""How far a small file may expand."""

MOST_BYTES = 2**31
MOST_WORKBOOK_BYTES = 2**29
MOST_CELLS = 50_000_000
LONGEST_LINE = 2**22
# Real tables shrink some tenfold. Below the floor, any ratio is harmless.
_MOST_RATIO, _FLOOR = 200, 2**26


def require_modest(name: str, expanded: int, stored: int, most: int = MOST_BYTES) -> None:
    limit = min(most, max(_FLOOR, _MOST_RATIO * stored))
    if expanded > limit:
        raise ValueError(
            f"{name} is too large: it expands past {limit >> 20} MiB, the limit for its size and "
            "kind. If you trust it, unpack it or save it as plain CSV, which has no limit."
        )


def require_few_cells(name: str, cells: int, most: int = MOST_CELLS) -> None:
    if cells > most:
        raise ValueError(
            f"{name} is too large: it expands past the limit of {most:,} cells. If you trust it, "
            "save it as plain CSV, or load it yourself and use from_frame."
        )
