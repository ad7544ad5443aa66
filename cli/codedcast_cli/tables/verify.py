"""A verdict as text, and as JSON."""

from collections.abc import Iterator
from dataclasses import asdict
from itertools import groupby

from codedcast.scheme.linear import AnyScheme
from codedcast.values.names import counted
from codedcast.verification.demands import count_demands
from codedcast.verification.verdict import Verdict, count_text, demand_text, fraction_text
from codedcast_lab.proofs import Subject

# A solver's sizes are exact, but their fractions tell a reader nothing.
_SIMPLE = 10_000


def verdict_document(subject: Subject, verdict: Verdict) -> dict[str, object]:
    """It has the `scheme`'s name, and these fields of a `Verdict`.

    They are `ok`, `exhaustive`, `demands`, `seed`, `load`, `worst_load`, `decoder_obstacle`,
    `failures` and any `demand`. With rates it also has `delivery_time` and `worst_time`.
    """
    return {
        "ok": verdict.ok,
        "scheme": subject.scheme.name,
        "exhaustive": verdict.exhaustive,
        "demands": verdict.demands,
        "seed": verdict.seed,
        "load": float(verdict.load),
        "worst_load": float(verdict.worst_load),
        **{
            key: float(time)
            for key, time in (
                ("delivery_time", subject.scheme.delivery_time),
                ("worst_time", verdict.worst_time),
            )
            if time is not None
        },
        "failures": [asdict(failure) for failure in verdict.failures],
        "decoder_obstacle": verdict.decoder_obstacle,
    } | ({} if verdict.demand is None else {"demand": verdict.demand})


def verdict_lines(subject: Subject, verdict: Verdict) -> Iterator[str]:
    yield from (f"{label:9}{text}" for label, text in _statements(subject, verdict))
    yield verdict.conclusion
    yield from (f"  {failure.message}" for failure in verdict.failures)


def _statements(subject: Subject, verdict: Verdict) -> Iterator[tuple[str, str]]:
    scheme, scattered = subject.scheme, subject.scatter is not None
    name = f"{scheme.name} ({scheme.construction})" if scheme.construction else scheme.name
    title = f"{name}: {counted(scheme.clients, 'client')}"
    if scattered:
        yield "Scheme", f"{title}, {counted(len(subject.sizes), 'file')}"
        yield "Demands", f"a sample of {verdict.demands:,}, with seed {verdict.seed}"
    else:
        yield "Scheme", f"{title}, {counted(scheme.files, 'file')}, {scheme.extent}"
        if subject.files_outside:
            outside = counted(subject.files_outside, "file")
            yield "Library", f"{outside} outside the scheme, kept whole or sent plain"
        yield "Demands", _coverage(scheme, verdict)
    yield from (("" if place else "Caches", line) for place, line in enumerate(_caches(subject)))
    if verdict.ok:
        yield from _sampled(verdict) if scattered else _proved(scheme, verdict)
    if verdict.decoder_obstacle:
        reason = "codedcast's decoder cancels one signal at a time, so it cannot run this scheme"
        yield "Warning", f"{reason}: {verdict.decoder_obstacle}"


def _proved(scheme: AnyScheme, verdict: Verdict) -> Iterator[tuple[str, str]]:
    heard = "the signals slow enough for it" if scheme.rates else "the broadcast"
    yield "Rank", f"each client's cache and {heard} span its file"
    load, longest = map(fraction_text, (verdict.load, verdict.worst_load))
    yield "Load", f"{load}; the longest broadcast checked is {longest}"
    if scheme.delivery_time is not None and verdict.worst_time is not None:
        time, slowest = map(fraction_text, (scheme.delivery_time, verdict.worst_time))
        yield "Time", f"{time}; the slowest delivery checked takes {slowest}"


def _sampled(verdict: Verdict) -> Iterator[tuple[str, str]]:
    yield "Signals", "each client holds all blocks of its signals but the one that it wants"
    loads = f"{float(verdict.load):.4g} on average and {float(verdict.worst_load):.4g} at most"
    yield "Load", f"{loads}; no broadcast is longer than plain sending"


def _coverage(scheme: AnyScheme, verdict: Verdict) -> str:
    covered, possible = count_text(verdict.demands), count_text(count_demands(scheme))
    through = f", through {verdict.checked:,} of them" * (verdict.checked < verdict.demands)
    if verdict.demand is not None:
        return f"only {demand_text(verdict.demand)}, out of {possible}"
    if verdict.exhaustive:
        return f"all {covered}, with repeats and idle clients{through}"
    if verdict.ok:
        return f"a sample of {covered} out of {possible}{through}, with seed {verdict.seed}"
    return f"stopped after {covered} out of {possible}"


def _caches(subject: Subject) -> Iterator[str]:
    """Neighbours with the same figures share a line."""
    scheme = subject.scheme
    uses = [f"{held:,} bytes of {most:,}" for held, most in subject.cache_bytes] or [
        " of ".join(str(n) if n.denominator < _SIMPLE else f"{float(n):.6g}" for n in pair)
        for pair in zip(scheme.cache_use, scheme.caches, strict=True)
    ]
    first = 1
    for use, same in groupby(uses):
        last = first + len(list(same)) - 1
        who = f"client {first} uses" if first == last else f"clients {first} to {last} each use"
        yield f"{who} {use}"
        first = last + 1
