"""The one list of schemes. It imports none of them, so that code can start without the planners."""

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from codedcast.errors import InputError, LimitError
from codedcast.limits import MAX_CLIENTS, MAX_SITE_CLIENTS, require_within
from codedcast.values.names import suggestion

if TYPE_CHECKING:
    from codedcast.drafting.offer import Offer, Progress
    from codedcast.scheme.system import System


class Entry(NamedTuple):
    """`planner` names, as "module:function" within codedcast, what makes the scheme's `Offer`.

    `auto` takes the lowest load, and on a tie the lowest `rank`. It takes no scheme without one.
    A scheme without a planner cuts no pieces, and is made from the library's popularity.
    """

    planner: str | None
    rank: int | None = 9
    parities: bool = False
    linear: bool = False

    def offer(self, system: "System", progress: "Progress") -> "Offer":
        assert self.planner is not None
        module, function = self.planner.split(":")
        offer: Offer = getattr(import_module(f"codedcast.{module}"), function)(system, progress)
        return offer


SCHEMES = {
    "paper": Entry("constructions.paper:paper", rank=1, parities=True),
    "coded": Entry("planning.optimised:coded", rank=6, parities=True),
    "uncoded": Entry("planning.optimised:uncoded", rank=5),
    # Ahead of the programmes, because it also saves signals when demands repeat.
    "man": Entry("constructions.man:man", rank=2),
    "decentralized": Entry("constructions.decentralized:decentralized", rank=7),
    "local": Entry("constructions.local:local", rank=3),
    "none": Entry("constructions.local:none", rank=4),
    "grid": Entry("planning.optimised:grids", rank=8),
    # `auto` promises a scheme of pieces and signals, which these are not.
    "tian-chen": Entry("constructions.tian_chen:tian_chen", rank=None, parities=True, linear=True),
    "gomez-vilardebo": Entry(
        "constructions.gomez_vilardebo:gomez_vilardebo", rank=None, parities=True, linear=True
    ),
    "popular": Entry(None, rank=None),
    "scatter": Entry(None, rank=None),
}
SCHEME_NAMES = ("auto", *SCHEMES)


def check_scheme_name(name: str) -> str:
    if name != "auto" and name not in tuple(SCHEMES):
        names = ("auto", *SCHEMES)
        hint = suggestion(str(name).lower(), names)
        known = ", ".join(names)
        raise InputError(f"there is no scheme {str(name)[:80]!r}: the schemes are {known}{hint}")
    return name


def may_scatter(scheme: object, has_popularity: bool) -> bool:
    return scheme == "scatter" or (scheme == "auto" and has_popularity)


def cuts_pieces(scheme: object, has_popularity: bool) -> bool:
    return scheme != "popular" and not may_scatter(scheme, has_popularity)


def require_clients(clients: int, scheme: object, has_popularity: bool) -> None:
    if clients > MAX_CLIENTS and cuts_pieces(scheme, has_popularity):
        raise LimitError(
            f"{clients:,} clients are too many: the limit is {MAX_CLIENTS} clients, or "
            f"{MAX_SITE_CLIENTS:,} under the scheme scatter"
        )
    require_within(clients, MAX_SITE_CLIENTS, "clients")
