"""The names of the schemes, for code that must start without the planners."""

from codedcast.errors import InputError
from codedcast.values.names import suggestion

SCHEME_NAMES = ("auto", "paper", "coded", "uncoded", "man", "decentralized", "local", "none")


def check_scheme_name(name: str) -> str:
    if name not in SCHEME_NAMES:
        hint = suggestion(str(name).lower(), SCHEME_NAMES)
        known = ", ".join(SCHEME_NAMES)
        raise InputError(f"there is no scheme {str(name)[:80]!r}: the schemes are {known}{hint}")
    return name
