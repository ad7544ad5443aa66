"""A scheme's pieces, holdings and signals as tables, in the paper's notation."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import TypeVar

from rich.table import Table

from codedcast.scheme.linear import AnyScheme, LinearScheme
from codedcast.scheme.linear_rows import Row, demand_letters, row_text
from codedcast.scheme.model import Lane, Piece, Scheme, Signal
from codedcast.values.names import printable
from codedcast_cli import output

_Item = TypeVar("_Item")

# Theorem 2 for ten clients is shown whole. A longer table shows only its start.
_MOST_ROWS = 64
_FIRST_ROWS = 8
_MOST_NAMES = 12
_MOST_LANES = 6
_SIMPLE_DENOMINATOR = 10_000
_EXACTLY = ">Exactly"

_LEGEND = (
    "σ_h(p) stands for N − h parities of piece p of all files, which give all N once h are heard.",
    "W[d1: p q] is pieces p and q of the file that client 1 asks for. A star marks a revealing "
    "lane, which fills others' holes, as every unicast does.",
)


def decimal(value: Fraction | float) -> str:
    return f"{float(value):.6f}" if not 0 < value < 1e-6 else f"{float(value):.1e}"


def exact(value: Fraction) -> str:
    """The fraction, if it is short enough to tell a reader more than the decimal does."""
    return str(value) if value.denominator <= _SIMPLE_DENOMINATOR else ""


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def scheme_tables(scheme: AnyScheme, clients: Sequence[str]) -> Iterator[Table]:
    if isinstance(scheme, LinearScheme):
        yield from _linear_tables(scheme, clients)
        return
    if len(set(scheme.groups)) > 1:
        yield _groups(scheme)
    yield shortened_table(
        "Pieces", ("Piece", ">Size", _EXACTLY, "Held by"), scheme.pieces, _piece_row
    )
    yield shortened_table(
        "Holdings",
        ("Client", ">Cache", ">Used", "Plain", "Coded"),
        range(1, scheme.clients + 1),
        lambda client: _holding_row(scheme, client, clients[client - 1]),
    )
    if scheme.signals:
        yield shortened_table(
            "Signals",
            ("Signal", ">Length", _EXACTLY, "Lanes"),
            scheme.signals,
            lambda signal: _signal_row(scheme, signal),
        )


def shortened_table(
    title: str,
    columns: Sequence[str],
    items: Sequence[_Item],
    row: Callable[[_Item], Sequence[str]],
    advice: str = " (--save writes them all)",
) -> Table:
    if len(items) > _MOST_ROWS:
        title += f": the first {_FIRST_ROWS} of {len(items):,}{advice}"
        items = items[:_FIRST_ROWS]
    rows = [[printable(cell) for cell in row(item)] for item in items]
    # A column of fractions with gaps in it would only distract.
    filled = [
        place
        for place, column in enumerate(columns)
        if (all if column == _EXACTLY else any)(cells[place] for cells in rows)
    ]
    table = output.table(*(columns[place] for place in filled), title=title)
    table.min_width = len(title)
    for cells in rows:
        table.add_row(*(cells[place] for place in filled))
    return table


def legend(scheme: AnyScheme) -> Sequence[str]:
    if isinstance(scheme, LinearScheme):
        return ("B2 is packet 2 of file B, and a row is a sum of packets over a finite field.",)
    if any(len(track) > 1 for tracks in scheme.tracks for track in tracks):
        return (*_LEGEND, "After @ stands where a lane starts, if it follows another.")
    return _LEGEND


def _linear_tables(scheme: LinearScheme, clients: Sequence[str]) -> Iterator[Table]:
    def text(row: Row) -> str:
        return _some(row_text(row).split(" + "), " + ")

    def cache_row(client: int) -> Sequence[str]:
        return (
            _cache_name(client, clients[client - 1]),
            decimal(scheme.caches[client - 1]),
            decimal(scheme.cache_use[client - 1]),
            _some([text(row) for row in scheme.cache_rows(client)], ";  ", _MOST_LANES),
        )

    def signal_row(row: Row) -> Sequence[str]:
        return decimal(length := scheme.length([row])), exact(length), text(row)

    numbers = range(1, scheme.clients + 1)
    yield shortened_table("Holdings", ("Client", ">Cache", ">Used", "Rows"), numbers, cache_row)
    demand = [client % scheme.files for client in range(scheme.clients)]
    if rows := scheme.delivery_rows(demand):
        title = f"Signals for the demand {_some(demand_letters(demand).split(','), ',')}"
        yield shortened_table(title, (">Length", _EXACTLY, "Row"), rows, signal_row, advice="")


def _cache_name(client: int, name: str) -> str:
    return f"Z_{client}" if name == f"client-{client}" else f"Z_{client} {name}"


def _groups(scheme: Scheme) -> Table:
    pieces = Counter(piece.group for piece in scheme.pieces)
    signals = Counter(_piece(scheme, signal.lanes[0].pieces[0]).group for signal in scheme.signals)

    def row(group: int) -> Sequence[str]:
        members = [k for k, own in enumerate(scheme.groups, 1) if own == group]
        caches = sorted({float(scheme.caches[k - 1]) for k in members})
        span = " to ".join(dict.fromkeys(f"{share:.4g}" for share in (caches[0], caches[-1])))
        return str(group), _runs(members), span, f"{pieces[group]:,}", f"{signals[group]:,}"

    columns = (">Group", "Clients", "Caches", ">Pieces", ">Signals")
    return shortened_table("Groups", columns, sorted(set(scheme.groups)), row)


def _piece_row(piece: Piece) -> Sequence[str]:
    holders = [f"{k} (σ_{h})" if h else str(k) for k, h in sorted(piece.holdings.items())]
    return piece.name, decimal(piece.size), exact(piece.size), _some(holders, ", ") or "nobody"


def _holding_row(scheme: Scheme, client: int, name: str) -> Sequence[str]:
    by_holes: dict[int, list[str]] = defaultdict(list)
    for piece in scheme.pieces:
        if client in piece.holdings:
            by_holes[piece.holdings[client]].append(piece.name)
    plain = by_holes.pop(0, [])
    if len(scheme.pieces) <= _MOST_ROWS:
        coded = [f"σ_{holes}({_some(names)})" for holes, names in sorted(by_holes.items())]
    else:
        plain = [counted(len(plain), "piece")] if plain else []
        coded = [counted(sum(map(len, by_holes.values())), "piece")] if by_holes else []
    return (
        _cache_name(client, name),
        decimal(scheme.caches[client - 1]),
        decimal(scheme.cache_use[client - 1]),
        _some(plain),
        _some(coded),
    )


def _signal_row(scheme: Scheme, signal: Signal) -> Sequence[str]:
    length = max(
        sum((_piece(scheme, name).size for name in lane.pieces), lane.offset)
        for lane in signal.lanes
    )
    receivers = _some([str(k) for k in sorted(lane.client for lane in signal.lanes)], ",")
    lanes = _some([_lane(lane) for lane in signal.lanes], " ⊕ ", _MOST_LANES)
    return f"X_{{{receivers}}}", decimal(length), exact(length), lanes


def _lane(lane: Lane) -> str:
    start = f"@{exact(lane.offset) or decimal(lane.offset)}" if lane.offset else ""
    return f"W[d{lane.client}{'*' * lane.revealing}: {_some(lane.pieces)}]{start}"


def _piece(scheme: Scheme, name: str) -> Piece:
    return scheme.pieces[scheme.piece_index[name]]


def _some(words: Sequence[str], joint: str = " ", most: int = _MOST_NAMES) -> str:
    if len(words) > most:
        words = [*words[: most // 2], f"… {len(words) - most // 2:,} more"]
    return joint.join(words)


def _runs(numbers: Sequence[int]) -> str:
    """1, 2, 3 and 7 are "1-3, 7"."""
    starts = [k for k in numbers if k - 1 not in numbers]
    ends = [k for k in numbers if k + 1 not in numbers]
    runs = [f"{a}-{b}" if a < b else str(a) for a, b in zip(starts, ends, strict=True)]
    return _some(runs, ", ")
