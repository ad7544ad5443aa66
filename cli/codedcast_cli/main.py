"""The entry point: find the command, and turn errors into one line and an exit status."""

import os
import sys
from collections.abc import Callable, Container
from functools import partial
from importlib import import_module

import typer

from codedcast.errors import CodedcastError, InputError
from codedcast.filesystem.unix import require_unix
from codedcast.memory import uncollected
from codedcast.values.option_names import naming_options
from codedcast.values.settings import flag
from codedcast.version import __version__
from codedcast_cli.flags import for_typer
from codedcast_cli.output import note

# Each has a module in `commands`, with the text `EXAMPLE` and a function `command`, or a table of
# subcommands by that name. The summaries stand here so that `--help` imports none of them.
COMMANDS = {
    "run": "Start a server and its clients, and deliver real files. With no arguments, a demo.",
    "plan": "Plan a scheme, and compare it with the others, the lower bound and ordinary caches.",
    "verify": "Prove by rank that a scheme decodes, fits its caches and keeps to its load.",
    "bound": "Prove a load that no scheme can beat, or check such a proof.",
    "figures": "Draw the paper's figures, one for few files, and the delivery time against a "
    "budget.",
    "sweep": "Vary one or two quantities across schemes, and plot the loads.",
    "serve": "Serve a library: fill the clients' caches, then broadcast what they ask for.",
    "client": "Hold a cache, decode this client's files, and with --listen serve the library over "
    "HTTP.",
    "get": "Ask a server to deliver files to its clients, in the order given.",
    "cancel": "End a request or a batch, and remove its partial files. What is delivered stays.",
    "status": "Show a server's clients and placement. Exits with 1 unless it is ready.",
    "place": "Have a running server read its library again, and bring its clients' caches up to "
    "date.",
    "compose": "Write a Docker Compose file that runs a server and its clients in containers.",
    "loadtest": "Ask a server for many files at once, check every result, and time them.",
    "bench": "Measure speed and memory beside their baselines. Exits with 1 if a target is missed.",
    "token": "Add, list and revoke a server's tokens. It takes an admin's token.",
}
# These start a server or a client.
_NEED_UNIX = ("run", "figures", "serve", "client", "loadtest", "bench")


def _show_version(asked: bool) -> None:
    if asked:
        from codedcast.coding import kernel  # It loads numpy.

        print(f"codedcast {__version__} (field kernel: {kernel.name()})")
        raise typer.Exit


def _root(
    version: bool = typer.Option(
        False,
        "--version",
        callback=_show_version,
        is_eager=True,
        help="Show the version and the field kernel in use.",
    ),
) -> None:
    """Coded caching for clients with unequal caches: plan it, prove it, run it with real bytes."""


def _epilog(example: str) -> str:
    # \b keeps the help formatter from joining the lines.
    return "\b\nExample:\n" + "\n".join(f"  {line}" for line in example.splitlines())


def build(loaded: Container[str] = COMMANDS) -> typer.Typer:
    """The commands that are not `loaded` are only listed."""
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    example = "codedcast run\ncodedcast plan --caches 0.2,0.3,0.5 --files 4"
    app.callback(epilog=_epilog(example))(_root)
    for name, summary in COMMANDS.items():
        if name in loaded:
            _load(app, name, summary)
        else:
            app.command(name, short_help=summary)(lambda: None)
    return app


def _load(app: typer.Typer, name: str, summary: str) -> None:
    with uncollected(for_good=True):
        module = import_module(f"codedcast_cli.commands.{name}")
    command, epilog = module.command, _epilog(module.EXAMPLE)
    if isinstance(command, dict):
        app.add_typer(group := typer.Typer(help=summary), name=name, epilog=epilog)
        for word, function in command.items():
            group.command(word)(for_typer(function))
    else:
        check = partial(require_unix, f"codedcast {name}") if name in _NEED_UNIX else None
        text = f"{summary}\n\n{command.__doc__ or ''}".strip()
        app.command(name, help=text, short_help=summary, epilog=epilog)(for_typer(command, check))


def execute(arguments: list[str]) -> int:
    words = [word for word in arguments if not word.startswith("-")]
    return exit_status(partial(build, words[:1]), arguments or ["--help"])


def exit_status(make: Callable[[], typer.Typer], arguments: list[str]) -> int:
    """Making the program takes its imports, which Ctrl-C may interrupt too."""
    try:
        with naming_options(flag):
            status = make()(arguments, prog_name="codedcast", standalone_mode=False)
    except CodedcastError as error:
        note(f"error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except typer.TyperException as error:
        note(f"error: {' '.join(error.format_message().split())}")
        return 2
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        note(f"error: {where}{error.strerror or error}")
        return 1
    return status if isinstance(status, int) else 0


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    sys.exit(execute(sys.argv[1:]))
