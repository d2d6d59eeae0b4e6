"""The command line. Commands import what they need when they run, so that --help is quick."""

import codecs
import errno
import signal
import sys
from typing import Any

import click

from phaselab import __version__
from phaselab.cli.common import note
from phaselab.cli.init import init
from phaselab.cli.merge import merge
from phaselab.cli.methods import methods
from phaselab.cli.plot import plot
from phaselab.cli.replay import replay
from phaselab.cli.report import report
from phaselab.cli.reproduce import reproduce
from phaselab.cli.solve.command import solve
from phaselab.cli.sweep import sweep
from phaselab.cli.table import table
from phaselab.errors import InputError

RESUMABLE = ("sweep", "reproduce")


class Commands(click.Group):
    """Turns every expected failure into a short message and an exit code."""

    def invoke(self, ctx: click.Context) -> Any:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            return super().invoke(ctx)
        except InputError as error:
            note(f"error: {error}")
            sys.exit(2)
        except KeyboardInterrupt:
            for number in signal.SIGINT, signal.SIGTERM:
                signal.signal(number, signal.SIG_IGN)
            note(f"\ninterrupted.{_how_to_go_on(ctx)}")
            sys.exit(130)
        except MemoryError:
            has_jobs = ctx.invoked_subcommand in (*RESUMABLE, "solve")
            jobs = ", or fewer --jobs" if has_jobs else ""
            note(f"error: out of memory; use a smaller problem{jobs}")
            sys.exit(1)
        except BrokenPipeError:
            raise  # Click ends quietly when a pager closes.
        except OSError as error:
            cause = ": ".join(map(str, filter(None, (error.filename, error.strerror or error))))
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                note(f"error: {cause}; free some space.{_how_to_go_on(ctx)}")
            elif isinstance(error, ConnectionError):
                note(f"error: {cause}.{_how_to_go_on(ctx)}")
            else:
                note(f"error: {cause}; check the path and its permissions")
                sys.exit(2)
            sys.exit(1)


def _printable(error: Any) -> tuple[str | bytes, int]:
    """A path keeps its bytes, so that it can be pasted; other text is escaped."""
    try:
        return codecs.lookup_error("surrogateescape")(error)
    except UnicodeError:
        return codecs.backslashreplace_errors(error)


codecs.register_error("phaselab.terminal", _printable)


def _how_to_go_on(ctx: click.Context) -> str:
    if ctx.invoked_subcommand not in RESUMABLE:
        return ""
    given = [flag for flag in ("--fresh", "--redo") if any(flag in word for word in sys.argv)]
    but = f", without {' and '.join(given)}," if given else ""
    return f" Finished trials are saved; run the same command{but} to go on."


@click.group(
    cls=Commands,
    commands=[sweep, plot, table, report, replay, merge, reproduce, solve, init, methods],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__)
def main() -> None:
    """A lab for phase retrieval: recover x from b = |Ax|^2."""
    for stream in sys.stdout, sys.stderr:  # A label must not crash an ASCII terminal.
        if hasattr(stream, "reconfigure"):
            bare = codecs.lookup(stream.encoding).name == "ascii"  # Click would replace the stream.
            stream.reconfigure(encoding="utf-8" if bare else None, errors="phaselab.terminal")
