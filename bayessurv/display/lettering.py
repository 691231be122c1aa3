"""Text for plots: kept literal, measured and wrapped. Lengths are in points."""

import functools
import textwrap

# Hinting makes type on a screen a little wider than its outlines.
_HINTING = 1.06


def literal(text: str) -> str:
    """Text that Matplotlib neither reads as mathematics nor hides from the legend."""
    text = text.replace("$", r"\$")
    return f"\u200b{text}" if text.startswith("_") else text


def width(text: str, size: float, bold: bool = False) -> float:
    from matplotlib import rcParams

    family = tuple(rcParams["font.family"])
    return max(_width(line, family, bold) for line in text.split("\n")) * size * _HINTING


@functools.lru_cache(maxsize=1024)
def _width(line: str, family: tuple[str, ...], bold: bool) -> float:
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(family=list(family), weight="bold" if bold else "normal", size=1)
    return text_to_path.get_text_width_height_descent(line, font, ismath=False)[0] if line else 0


def wrapped(text: str, size: float, room: float) -> list[str]:
    """The lines of a text that is broken to fit `room`."""
    lines, letters = text.splitlines(), len(text)
    while letters > 8 and max(width(line, size) for line in lines) > room:
        letters -= 1
        lines = textwrap.wrap(text, letters) or [""]
    return lines
