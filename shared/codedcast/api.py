"""The public functions. They check their arguments, and count clients and files from 1."""

import os
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any, Literal, overload

from codedcast import bounds, limits
from codedcast.bounds import search
from codedcast.bounds.proof import Proof
from codedcast.coding import in_memory
from codedcast.constructions import mix as sharing
from codedcast.drafting.offer import silent
from codedcast.errors import InputError
from codedcast.formats import pda_file, proof_file, scheme_file
from codedcast.planning.links import Links
from codedcast.planning.planner import best_known, plan_scheme, required_load
from codedcast.scheme.fit import fit_scheme
from codedcast.scheme.linear import AnyScheme, LinearScheme
from codedcast.scheme.model import Scheme
from codedcast.scheme.system import System
from codedcast.values.arguments import list_of, ordered, refusal, require, whole
from codedcast.values.units import (
    Number,
    parse_budget,
    parse_fraction,
    parse_rates,
    parse_seconds,
    parse_shares,
)
from codedcast.verification import verifier
from codedcast.verification.verdict import Verdict


@overload
def plan(  # type: ignore[overload-overlap]
    caches: str | Iterable[Number],
    files: int | Iterable[int],
    *,
    scheme: Literal["tian-chen", "gomez-vilardebo"],
) -> LinearScheme: ...
@overload
def plan(
    caches: str | Iterable[Number],
    files: int | Iterable[int],
    *,
    scheme: str = "auto",
    rates: str | Iterable[Number] | None = None,
    budget: Number | None = None,
) -> Scheme: ...
def plan(
    caches: str | Iterable[Number],
    files: int | Iterable[int],
    *,
    scheme: str = "auto",
    rates: str | Iterable[Number] | None = None,
    budget: Number | None = None,
) -> AnyScheme:
    """A scheme for these caches, checked exactly. The same arguments give the same scheme.

    A cache is a share of the library (0.25, "1/4", "25%"), or a text such as "1.5files" or
    "64MiB". `files` is the number of equal files, or each file's size in bytes. `scheme` is a
    name that `codedcast plan --help` lists.

    With each client's link in `rates`, the scheme minimises its `delivery_time`. With a `budget`
    for all caches together, `caches` are only ceilings, and the scheme has the chosen ones.
    """
    name = require(scheme, str, "scheme", 'a name such as "auto"')
    system = _system(caches, files)
    if rates is None and budget is None:
        return plan_scheme(system, name)
    return Links.of(
        system,
        None if rates is None else parse_rates(rates, "rates"),
        None if budget is None else parse_budget(budget, "budget"),
    ).plan(name)


def load(
    caches: str | Iterable[Number], files: int | Iterable[int], *, scheme: str | AnyScheme = "auto"
) -> Fraction:
    """The load of what `plan` would give, also where that scheme is too large to build.

    A scheme of your own is first checked against these caches and files.
    """
    system = _system(caches, files)
    if isinstance(scheme, AnyScheme):
        return fit_scheme(scheme, system.sizes or [1] * system.files, system.caches).load
    return required_load(system, require(scheme, str, "scheme", 'a scheme, or a name like "auto"'))


@overload
def mix(
    schemes: Iterable[Scheme], weights: Iterable[Number] | None = None, *, name: str = "mix"
) -> Scheme: ...
@overload
def mix(
    schemes: Iterable[AnyScheme], weights: Iterable[Number] | None = None, *, name: str = "mix"
) -> AnyScheme: ...
def mix(
    schemes: Iterable[AnyScheme], weights: Iterable[Number] | None = None, *, name: str = "mix"
) -> AnyScheme:
    """A scheme in which each of `schemes` serves its own part of every file: memory sharing.

    `weights` are those parts, which add up to 1, and are equal by default. The caches are the
    schemes' own, weighted so. The result is a `LinearScheme` if one of the schemes is.
    """
    listed = ordered(schemes, "schemes", "a list of schemes")
    if not listed:
        raise InputError("schemes is empty, but a mix needs a scheme")
    sizes = [Fraction(1, len(listed))] * len(listed)
    if weights is not None:
        given = ordered(weights, "weights", 'a list such as ["1/3", "2/3"]')
        sizes = [parse_fraction(weight, f"weight {k}") for k, weight in enumerate(given, 1)]
    if len(sizes) != len(listed) or min(sizes) < 0 or sum(sizes) != 1:
        expected = f"{len(listed)} parts of a file, one for each scheme, that add up to 1"
        raise refusal(list(map(str, sizes)), "weights", expected)
    parts = [(_scheme(scheme), size) for scheme, size in zip(listed, sizes, strict=True)]
    return sharing.mix(parts, require(name, str, "name", "a text"))


def from_pda(rows: str | Iterable[Iterable[object]], files: int) -> Scheme:
    """The scheme of a placement delivery array, for `files` files.

    There is a row for each packet, and in it "*" or a label for each client. `rows` may also be
    the array's text, as CSV or LaTeX. A faulty array is refused with the two cells that clash.
    """
    return pda_file.pda_from_rows(rows, whole(files, "files"))


def lower_bound(caches: str | Iterable[Number], files: int | Iterable[int]) -> float:
    """A load that no scheme of any kind can beat. The arguments are those of `plan`."""
    return bounds.lower_bound(_system(caches, files)).value


def prove_bound(
    caches: str | Iterable[Number],
    files: int,
    *,
    demands: str | Iterable[str] | None = None,
    effort: Number = 20,
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
) -> Proof:
    """A load that no scheme can beat on `files` equal files, with its checked proof.

    It searches for `effort` seconds, or until the bound meets the best known load, and tells
    `progress` how far it is. Given `demands` such as ["ABA", "CDA"], it uses only those.
    """
    system = _system(caches, whole(files, "files", "the number of equal files"))
    seconds, seed = parse_seconds(effort, "effort"), whole(seed, "seed")
    if progress is not None and not callable(progress):
        raise refusal(progress, "progress", "a function such as print")
    if demands is not None:
        listed = demands.split(",") if isinstance(demands, str) else demands
        return search.prove_from(system, list_of(listed, str, "demands"))
    search.require_small(system)
    return search.prove(system, best_known(system)[1], seconds, seed, progress or silent)


def save_proof(proof: Proof, path: str | os.PathLike[str]) -> None:
    """Write a proof file. If that fails, a file already there is left as it was."""
    proof_file.save_proof(require(proof, Proof, "proof", "what `prove_bound` returns"), _path(path))


def check_proof(path: str | os.PathLike[str]) -> Proof:
    """Read a proof file and check it exactly. A wrong proof raises `ProofError`."""
    return proof_file.check_proof(_path(path))


def verify(
    scheme: AnyScheme,
    *,
    max_demands: int | None = None,
    seed: int = 0,
    demand: Iterable[int | None] | None = None,
) -> Verdict:
    """Prove by rank that a scheme decodes, and check its budgets and its load.

    Every demand is covered if there are at most `max_demands`, and otherwise a sample of that
    size, drawn with `seed`. By default all are, unless the scheme is too large for that. Given a
    `demand`, as `encode` takes it, only that one is checked.
    """
    scheme, most = (
        _scheme(scheme),
        None if max_demands is None else whole(max_demands, "max_demands"),
    )
    verifier.check_demand_budget(most, "max_demands")
    only = None if demand is None else tuple(_demand(demand, scheme, scheme.files))
    return verifier.verify(scheme, demands=most, seed=whole(seed, "seed"), only=only)


def place(scheme: AnyScheme, files: Iterable[bytes]) -> list[in_memory.Cache]:
    """Every client's cache, in the order of the scheme's caches."""
    scheme, library = _scheme(scheme), _library(files)
    return in_memory.fill_caches(in_memory.fitted_layout(scheme, library), library)


def encode(
    scheme: AnyScheme, files: Iterable[bytes], demand: Iterable[int | Iterable[int] | None]
) -> in_memory.Broadcast:
    """The broadcast for a demand: each client's file by its number from 1, or None if idle.

    A client with several users behind its cache has a list of files.
    """
    scheme, library = _scheme(scheme), _library(files)
    asked = _demand(demand, scheme, len(library), several=True)
    return in_memory.encode(in_memory.fitted_layout(scheme, library), library, asked)


def decode(cache: in_memory.Cache, broadcast: in_memory.Broadcast) -> bytes | Any:
    """The file that the cache's client asked for, from that cache and the broadcast alone.

    If it asked for a list of files, this is the list of their bytes.
    """
    return in_memory.decode(
        require(cache, in_memory.Cache, "cache", "one of the caches that `place` returns"),
        require(broadcast, in_memory.Broadcast, "broadcast", "what `encode` returns"),
    )


def save_scheme(scheme: AnyScheme, path: str | os.PathLike[str]) -> None:
    """Write a scheme file. If that fails, a file already there is left as it was."""
    scheme_file.save_scheme(_scheme(scheme), _path(path))


def load_scheme(path: str | os.PathLike[str]) -> AnyScheme:
    """Read a scheme file. Its form is checked; `verify` checks that it fits and decodes."""
    return scheme_file.load_scheme(_path(path))


def _system(caches: object, files: object) -> System:
    if not isinstance(caches, str):
        caches = ordered(caches, "caches", 'a list such as [0.2, "1/3"], with one for each client')
    limits.require_few(
        caches.split(",") if isinstance(caches, str) else caches, limits.MAX_CLIENTS, "clients"
    )
    limits.require_few(files, limits.MAX_FILES, "files")
    expected = "the number of files, or a list of their sizes in bytes"
    if not isinstance(files, Iterable):
        count = whole(files, "files", expected)
        if count < 1:
            raise refusal(count, "files", "at least 1")
        return System.of(parse_shares(caches, count), count)
    sizes = []
    for index, value in enumerate(ordered(files, "files", expected)):
        sizes.append(whole(value, f"files[{index}]", "a size in bytes, such as len(file)"))
        if sizes[-1] < 0:
            raise refusal(value, f"files[{index}]", "a size from 0")
    return System.for_library(parse_shares(caches, len(sizes), sum(sizes)), sizes)


def _scheme(scheme: object) -> AnyScheme:
    if not isinstance(scheme, AnyScheme):
        raise refusal(scheme, "scheme", "a Scheme, as `plan` and `load_scheme` return")
    return scheme


def _demand(demand: object, scheme: AnyScheme, files: int, several: bool = False) -> list[Any]:
    asked = ordered(demand, "demand", "a list such as [1, 3, None]")
    if len(asked) != scheme.clients:
        raise InputError(
            f"the demand has {len(asked)} entries, but the scheme has {scheme.clients} clients"
        )
    expected = f"a number from 1 to {files}, or None for an idle client"

    def number(value: object, client: int) -> int:
        what = f"the file that client {client} asks for"
        if not 1 <= whole(value, what, expected) <= files:
            raise refusal(value, what, expected)
        return whole(value, what)

    def entry(value: object, client: int) -> int | tuple[int, ...] | None:
        if several and isinstance(value, Iterable) and not isinstance(value, str | bytes):
            own = ordered(value, f"what client {client} asks for", "a list such as [1, 3]")
            return tuple(number(each, client) for each in own)
        return None if value is None else number(value, client)

    return [entry(value, client) for client, value in enumerate(asked, 1)]


def _library(files: object) -> list[bytes]:
    items = ordered(files, "files", "a list with the bytes of each file")
    if not items:
        raise InputError("files is empty, but a library needs at least one file")
    limits.require_within(len(items), limits.MAX_FILES, "files")
    for index, file in enumerate(items):
        if not isinstance(file, bytes | bytearray | memoryview):
            raise refusal(file, f"files[{index}]", "a file's bytes, as Path.read_bytes returns")
    return [bytes(file) for file in items]


def _path(path: object) -> str:
    name = os.fspath(path) if isinstance(path, os.PathLike) else path
    return require(name, str, "path", "a text or a Path")
