"""The entry point: runs a command, and turns what goes wrong into one line and an exit status."""

import sys
from collections.abc import Sequence

import typer

from wavelearn._cli.commands import app
from wavelearn._errors import InputError

BAD_INPUT = 2
INTERRUPTED = 130


def main() -> None:
    sys.exit(run(sys.argv[1:]))


def run(arguments: Sequence[str]) -> int:
    try:
        status = app(list(arguments) or ["--help"], prog_name="wavelearn", standalone_mode=False)
    except InputError as error:
        return _refuse(str(error))
    except OSError as error:
        return _refuse(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except typer.TyperException as error:
        return _refuse(getattr(error, "format_message", error.__str__)())
    if status == INTERRUPTED:
        advice = "; the same command resumes the run" if arguments[0] == "learn" else ""
        print(f"interrupted{advice}", file=sys.stderr)
    return int(status or 0)


def _refuse(cause: str) -> int:
    print("error:", *cause.split(), file=sys.stderr)
    return BAD_INPUT
