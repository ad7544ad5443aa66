"""Conditional requests and ranges, by RFC 9110 sections 13 and 14."""

import re
import time
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC
from email.utils import parsedate_to_datetime

from codedcast.stream.wants import Range
from codedcast_client.gateway import limits

_TAG = re.compile(r'(?:W/)?"[^"]*"')
_RANGE = re.compile(r"([0-9]+)-([0-9]*)|-([0-9]+)")


def failed_condition(headers: Mapping[str, str], tag: str, modified: int | None) -> int | None:
    """304 or 412 if that is the answer. `modified` is in seconds."""
    if (tags := headers.get("if-match")) is not None:
        if tags != "*" and tag not in _TAG.findall(tags):
            return 412
    elif _changed_since(headers.get("if-unmodified-since"), modified):
        return 412
    if (tags := headers.get("if-none-match")) is not None:
        listed = (each.removeprefix("W/") for each in _TAG.findall(tags))
        return 304 if tags == "*" or tag in listed else None
    return 304 if _changed_since(headers.get("if-modified-since"), modified) is False else None


def asked_ranges(
    headers: Mapping[str, str], size: int, tag: str, modified: int | None
) -> list[Range] | None:
    """None stands for the whole file, and an empty list for ranges that all lie beyond it."""
    unit, _, listed = headers.get("range", "").partition("=")
    if unit.lower() != "bytes" or not size:
        return None
    # Within its last second a file can change again and keep its date.
    if (version := headers.get("if-range", tag)) != tag and (
        modified is None or _seconds(version) != modified or modified > time.time() - 1
    ):
        return None
    texts = [text for each in listed.split(",") if (text := each.strip(" \t"))]
    if not 0 < len(texts) <= limits.MAX_RANGES:
        return None
    ranges = []
    for text in texts:
        if (match := _RANGE.fullmatch(text)) is None:
            return None
        first, last, tail = match.groups()
        start = max(0, size - _number(tail)) if tail else _number(first)
        end = _number(last) + 1 if last else size
        if last and end <= start:
            return None
        if start < size:
            ranges.append((start, min(size, end)))
    # Overlapping ranges must not make an answer longer than the file.
    return ranges if sum(end - start for start, end in ranges) <= size else None


def _number(digits: str) -> int:
    """Any beyond 20 digits is beyond every file, and `int` refuses the very long ones."""
    return int(digits.lstrip("0")[:21] or "0")


def _changed_since(date: str | None, modified: int | None) -> bool | None:
    if date is None or modified is None or (since := _seconds(date)) is None:
        return None
    return modified > since


def _seconds(date: str) -> float | None:
    with suppress(ValueError, OverflowError):
        moment = parsedate_to_datetime(date)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return None
