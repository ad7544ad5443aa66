"""A user's own scheme: a file, an object, or a function from caches and files to an object."""

import inspect
from collections.abc import Callable, Sequence
from fractions import Fraction

from codedcast.errors import InputError, NotApplicableError
from codedcast.formats.pda_file import read_pda
from codedcast.formats.scheme_file import load_scheme
from codedcast.scenario.model import Scenario
from codedcast.scheme.fit import assign_parts, fit_scheme
from codedcast.scheme.linear import AnyScheme
from codedcast.values.arguments import refusal

SchemeMaker = Callable[[tuple[Fraction, ...], int], AnyScheme | None]


def stated_scheme(scenario: Scenario) -> AnyScheme | None:
    """That of the scenario's scheme file or array."""
    if scenario.pda is not None:
        return read_pda(scenario.pda, scenario.files)
    if scenario.scheme_file is not None:
        return load_scheme(scenario.scheme_file)
    return None


def check_own(value: object, what: str) -> AnyScheme | SchemeMaker:
    if isinstance(value, AnyScheme):
        return value
    if not callable(value):
        raise refusal(value, what, "a name, a scheme, or a function of the caches and the files")
    try:
        inspect.signature(value).bind((), 1)
    except TypeError:
        raise InputError(
            f"{what} must take two arguments, the caches and the number of files, as `plan` does"
        ) from None
    return value


def made_scheme(maker: SchemeMaker, shares: Sequence[Fraction], files: int) -> AnyScheme:
    scheme: object = maker(tuple(shares), files)
    if scheme is None:
        raise NotApplicableError("the function has no scheme for this system")
    if not isinstance(scheme, AnyScheme):
        raise TypeError(
            f"the function returned {type(scheme).__name__}, "
            "but it must return a Scheme, a LinearScheme or None"
        )
    return scheme


def fitted(scheme: AnyScheme, shares: Sequence[Fraction], sizes: Sequence[int]) -> AnyScheme:
    """Checked for these caches and files, with its parts given out as a server gives them."""
    by_name = {str(client): share for client, share in enumerate(shares)}
    return fit_scheme(scheme, sizes, [by_name[name] for name in assign_parts(by_name, scheme)])
