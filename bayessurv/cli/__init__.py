"""The `bayessurv` command."""

import re
import sys
import warnings
from collections.abc import Sequence

import click

from bayessurv.cli import output
from bayessurv.cli.commands import command

_SAME = "time|event|start|end|unit|encoding|sheet|group|rate|missing|lower|upper|where"
# The library's messages name its keywords; here the user needs the flags.
_FLAGS = {
    r"use bs.read_intervals or Intervals.from_frame, with": "name them with",
    r"where=\{'([^']*)': '([^']*)'\}": r"--where \1=\2",
    r"bs\.(CompetingRisks(\.from_frame)?|read_competing_risks)(\([^)]*\))?": "--cause",
    r"censored_time=": "--censored-time",
    r"censor_at=": "--censor-at",
    r"event=True": "--all-events",
    r"drop_missing=True": "--drop-missing",
    r"dayfirst=True": "--dayfirst",
    r"dayfirst=False": "--monthfirst",
    r"event_value=(?=\S\S)": "--event-value ",
    r"event_value=": "--event-value",
    r"\b(unit|decimal|encoding)=(?=')": r"--\1 ",
    rf"\b({_SAME})=(?![\w'{{])": r"--\1",
}


def _say(kind: str, message: object) -> None:
    text = " ".join(str(message).split())
    for keyword, flag in _FLAGS.items():
        text = re.sub(keyword, flag, text)
    output.echo(f"{kind}: {text}\n", sys.stderr)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Any error is one line on standard error, with exit status 2."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            sys.exit(command.main(arguments, "bayessurv", standalone_mode=False) or 0)
        except click.exceptions.NoArgsIsHelpError as error:
            output.echo(f"{error.format_message()}\n", sys.stderr)
        except click.ClickException as error:
            _say("error", error.format_message())
        except click.Abort:
            sys.exit(130)
        except OSError as error:
            _say("error", f"{error.filename}: {error.strerror}." if error.filename else error)
        except ValueError as error:
            _say("error", error)
        except Exception as error:
            _say("error", f"{type(error).__name__}: {error}")
    sys.exit(2)
