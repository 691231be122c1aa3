"""A MkDocs hook that typesets $formulas$ as MathML, so that the site needs no script."""

import re

from latex2mathml.converter import convert

CODE_OR_FORMULA = re.compile(r"(```.*?```|`[^`\n]*`)|\$\$(.+?)\$\$|\$([^$\n]+)\$", re.S)
TYPESET = []


def typeset(formula, display):
    """The converter writes operators as letters, which browsers give no space."""
    mathml = convert(formula, display=display).replace("<mi>&#x0007E;</mi>", "<mo>&sim;</mo>")
    return re.sub(r"<mi>(log|exp)</mi>", r'<mo lspace="0.17em" rspace="0.17em">\1</mo>', mathml)


def on_page_markdown(markdown, **context):
    def set_aside(found):
        if found[1]:
            return found[1]
        TYPESET.append(typeset(found[2] or found[3], "block" if found[2] else "inline"))
        return f"FORMULA{len(TYPESET) - 1}END"

    return CODE_OR_FORMULA.sub(set_aside, markdown)


def on_page_content(html, **context):
    return re.sub(r"FORMULA(\d+)END", lambda found: TYPESET[int(found[1])], html)
