"""The rules of form, without which a scheme means nothing."""

from collections import defaultdict
from fractions import Fraction

from codedcast import limits
from codedcast.errors import SchemeError
from codedcast.scheme.base import BaseScheme
from codedcast.values.names import suggestion

# Sizes that miss 1 by this little were most likely typed as rounded decimals.
_ROUNDED = Fraction(1, 100)


def check_structure(scheme: BaseScheme) -> None:
    _check_system(scheme)
    limits.require_buildable(len(scheme.pieces), len(scheme.signals), scheme.lane_pieces)
    _check_pieces(scheme)
    _check_signals(scheme)
    _check_rates(scheme)
    if scheme.has_holes:
        limits.require_within(scheme.files, limits.MAX_CODED_FILES, "files with parities")
    # Finding each client's group and each lane's track is what checks them.
    _ = scheme.groups, scheme.tracks


def _check_system(scheme: BaseScheme) -> None:
    if scheme.files < 1:
        raise SchemeError(
            f"files is {scheme.files!r}, but it must be a whole number from 1", ("files",)
        )
    limits.require_within(scheme.files, limits.MAX_FILES, "files")
    # A scheme without caches stands in where there is no body.
    most = limits.MAX_CLIENTS if any(p.holdings for p in scheme.pieces) else limits.MAX_SITE_CLIENTS
    limits.require_within(scheme.clients, most, "clients")
    if not scheme.caches:
        raise SchemeError("there are no caches, but a scheme needs one client", ("caches",))
    for index, share in enumerate(scheme.caches):
        if not 0 <= share <= 1:
            raise SchemeError(
                f"cache {index + 1} is {share}, but a share lies between 0 and 1", ("caches", index)
            )
    if scheme.effective_files is not None and scheme.effective_files < scheme.files:
        raise SchemeError(
            f"effective_files is {scheme.effective_files}, but it cannot be below files "
            f"({scheme.files})",
            ("effective_files",),
        )


def _check_rates(scheme: BaseScheme) -> None:
    rates = scheme.rates
    if rates is not None and len(rates) != scheme.clients:
        raise SchemeError(f"there are {len(rates)} rates, but {scheme.clients} caches", ("rates",))
    for index, rate in enumerate(rates or ()):
        if rate <= 0:
            raise SchemeError(
                f"rate {index + 1} is {rate}, but it must be above 0", ("rates", index)
            )
    for index, signal in enumerate(scheme.signals):
        if signal.rate is None:
            continue
        what, where = f"signal {index + 1} has the rate {signal.rate}", ("signals", index, "rate")
        if rates is None:
            raise SchemeError(f"{what}, but the clients have none: give the scheme rates", where)
        most, client = min((rates[lane.client - 1], lane.client) for lane in signal.lanes)
        if not 0 < signal.rate <= most:
            raise SchemeError(
                f"{what}, but it must be above 0, "
                f"and at most {most} for client {client} to hear it",
                where,
            )


def _check_client(scheme: BaseScheme, client: int, where: tuple[str | int, ...], what: str) -> None:
    if not 1 <= client <= scheme.clients:
        raise SchemeError(
            f"{what} client {client!r}, but the clients are 1 to {scheme.clients}", where
        )


def _check_pieces(scheme: BaseScheme) -> None:
    if not scheme.pieces:
        raise SchemeError("there are no pieces, but a file is at least one piece", ("pieces",))
    names: set[str] = set()
    clients = scheme.clients
    totals: dict[int, Fraction] = defaultdict(Fraction)
    for index, piece in enumerate(scheme.pieces):
        where, what = ("pieces", index), f"piece {piece.name!r}"
        if not piece.name:
            raise SchemeError("a piece's name is empty", (*where, "name"))
        if piece.name in names:
            raise SchemeError(f"two pieces are named {piece.name!r}", (*where, "name"))
        names.add(piece.name)
        if not 0 <= piece.size <= 1:
            raise SchemeError(
                f"{what} has size {piece.size}, but a size lies between 0 and 1", (*where, "size")
            )
        if not 1 <= piece.group <= limits.MAX_CLIENTS:
            raise SchemeError(
                f"{what} is in group {piece.group!r}, but groups are 1 to {limits.MAX_CLIENTS}",
                (*where, "group"),
            )
        totals[piece.group] += piece.size
        for client, holes in piece.holdings.items():
            if 1 <= client <= clients and not holes:
                continue
            _check_client(scheme, client, (*where, "holdings"), f"{what} is held by")
            if not 0 <= holes <= scheme.files:
                raise SchemeError(
                    f"client {client} holds {what} with {holes!r} holes, but with "
                    f"{scheme.files} files a holding has 0 to {scheme.files}",
                    (*where, "holdings"),
                )
    for group, total in totals.items():
        if total != 1:
            whose = f"group {group}'s pieces" if len(totals) > 1 else "the pieces"
            hint = '; write a size such as a third as "1/3"' if abs(total - 1) <= _ROUNDED else ""
            raise SchemeError(
                f"the sizes of {whose} add up to {total}, not to 1{hint}", ("pieces",)
            )


def _check_signals(scheme: BaseScheme) -> None:
    group_of, clients = {piece.name: piece.group for piece in scheme.pieces}, scheme.clients
    for index, signal in enumerate(scheme.signals):
        what = f"signal {index + 1}"
        if not signal.lanes:
            raise SchemeError(f"{what} has no lanes", ("signals", index))
        carried: set[str] = set()
        for place, lane in enumerate(signal.lanes):
            carried.update(lane.pieces)
            if not (lane.pieces and 1 <= lane.client <= clients):
                where = ("signals", index, "lanes", place)
                _check_client(scheme, lane.client, (*where, "client"), f"{what} has a lane for")
                raise SchemeError(f"{what} has a lane with no pieces", (*where, "pieces"))
        if not carried <= group_of.keys():
            place, position, name = next(
                (place, position, name)
                for place, lane in enumerate(signal.lanes)
                for position, name in enumerate(lane.pieces)
                if name not in group_of
            )
            raise SchemeError(
                f"{what} carries {name!r}, but no piece has that name"
                + suggestion(name, list(group_of)[:1000]),
                ("signals", index, "lanes", place, "pieces", position),
            )
        groups = set(map(group_of.__getitem__, carried))
        if len(groups) > 1:
            raise SchemeError(
                f"{what} mixes pieces of groups {min(groups)} and {max(groups)}, "
                "but a signal stays within one group",
                ("signals", index),
            )
