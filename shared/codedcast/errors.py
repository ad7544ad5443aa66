"""The one tree of errors that codedcast raises on purpose."""

from collections.abc import Iterator
from contextlib import contextmanager


class CodedcastError(Exception):
    """Something failed for a reason that the message gives in one line."""


class InputError(CodedcastError, ValueError):
    """An argument or a file is not acceptable. The command line exits with status 2."""


class LimitError(InputError):
    """The system or the scheme is larger than a stated limit."""


class NotApplicableError(InputError):
    """The chosen scheme does not exist for this system."""


class SchemeError(InputError):
    """A scheme breaks a rule. `where` leads to the part at fault, as in ("pieces", 3, "size")."""

    def __init__(self, message: str, where: tuple[str | int, ...] = ()) -> None:
        super().__init__(message)
        self.where = where


class SchemeLimitError(LimitError, SchemeError):
    """A limit is passed at a known part of a scheme."""


class DecodeError(CodedcastError):
    """A cache and a broadcast do not give the file that was asked for."""


class Unavailable(CodedcastError):
    """The server cannot send some bytes of a file."""


class WireError(CodedcastError):
    """A frame is damaged or malformed, or comes at the wrong moment."""


class ProofError(CodedcastError):
    """A saved proof does not prove what it says."""


@contextmanager
def prefixed(start: str) -> Iterator[None]:
    """Say in front of any `InputError` where the mistake is."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{start}{error}") from None
