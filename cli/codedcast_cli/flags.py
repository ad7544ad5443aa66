"""How a command declares its flags, and those that several commands have.

A flag is a parameter whose default is an `option`, a `switch` or an `argument`, and it is named
after that parameter. A parameter whose default is `takes` stands for a whole group of flags.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Any

import typer
from typer.models import OptionInfo

from codedcast.errors import InputError
from codedcast.values.names import check_token
from codedcast.values.settings import Setting, declared, flag, variable
from codedcast.values.units import Number
from codedcast_client.address import Address, read_token

# The flags of a group that were given, by keyword.
Given = dict[str, Any]
# For each keyword, the type of its value and its `option`.
Flags = dict[str, tuple[Any, Any]]


def option(metavar: str, help: str, default: Any = None, *spellings: str, **more: Any) -> Any:
    return typer.Option(default, *spellings, metavar=metavar, help=help, **more)


def switch(help: str, *spellings: str, default: bool = False) -> Any:
    return typer.Option(default, *spellings, help=help)


def argument(metavar: str, help: str, default: Any = ..., **more: Any) -> Any:
    return typer.Argument(default, metavar=metavar, help=help, **more)


@dataclass(frozen=True)
class _Group:
    flags: Flags
    make: Callable[..., object]


def takes(flags: Flags, make: Callable[..., object] = dict) -> Any:
    """The parameter gets what `make` returns for the flags that were given."""
    return _Group(flags, make)


def for_typer(command: Callable[..., object], first: Callable[[], None] | None = None) -> Any:
    """The command with a parameter for each flag of its groups. `first` runs before all else."""
    flags: Flags = {}
    groups: dict[str, _Group] = {}
    for name, parameter in signature(command).parameters.items():
        if isinstance(parameter.default, _Group):
            groups[name] = parameter.default
            flags |= parameter.default.flags
        else:
            flags[name] = parameter.annotation, parameter.default

    def call(**values: Any) -> object:
        if first is not None:
            first()
        made = {}
        for name, group in groups.items():
            given = {key: value for key in group.flags if (value := values.pop(key)) is not None}
            made[name] = group.make(**given)
        return command(**values, **made)

    parameters = [_parameter(name, *each) for name, each in flags.items()]
    call.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    call.__doc__ = command.__doc__
    return call


def _parameter(name: str, form: Any, info: Any) -> Parameter:
    if isinstance(info := copy(info), OptionInfo):
        # Left to itself, Typer gives every switch a --no- twin.
        info.param_decls = info.param_decls or (flag(name),)
    return Parameter(name, Parameter.KEYWORD_ONLY, default=info, annotation=form)


def of_setting(each: Setting, default: object = None, envvar: str | None = None) -> tuple[Any, Any]:
    form = str if each.kind.form == Number else each.kind.form
    return form, option(each.kind.metavar, each.help, default, hidden=each.hidden, envvar=envvar)


def of_program(settings: type) -> Flags:
    """The flags of a server or a client. Each that the help shows is a variable too."""
    return {
        name: of_setting(
            each, ... if each.required else each.default, None if each.hidden else variable(name)
        )
        for name, each in declared(settings).items()
    }


def with_variable(name: str, form: Any, metavar: str, help: str, default: object = None) -> Flags:
    return {name: (form, option(metavar, help, default, envvar=variable(name)))}


def resolve_token(token: str | None = None, token_file: Path | None = None) -> str | None:
    if token is not None and token_file is not None:
        raise InputError("give either --token or --token-file, not both")
    if token_file is not None:
        return read_token(token_file)
    return None if token is None else check_token(token)


def resolve_address(
    server: str,
    token: str | None = None,
    token_file: Path | None = None,
    ca_file: Path | None = None,
) -> Address:
    address = Address.parse(server, resolve_token(token, token_file), ca_file)
    return replace(address, token_file=token_file)


TOKEN = with_variable("token", str, "TOKEN", "The server's token.") | with_variable(
    "token_file", Path, "FILE", "Read the token from here, out of sight of `ps`."
)
ACCESS = TOKEN | with_variable("ca_file", Path, "FILE", "Trust this PEM authority for https://.")
_URL = with_variable(
    "server", str, "URL", "The server, as http:// or https://.", "http://127.0.0.1:8000"
)
SERVER = takes(_URL | ACCESS, resolve_address)
JSON = switch("Print one JSON document and nothing else.", "--json")
