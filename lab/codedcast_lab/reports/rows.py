"""A run as CSV: a row for each client and round."""

from pathlib import Path

from codedcast_lab.remote import Document
from codedcast_lab.spreadsheet import write_csv

# The columns have the names that `run --json` gives these values.
_OF_CLIENT = (
    *("file", "ok", "state", "cache_bytes", "cache_budget"),
    *("received_bytes", "wire_bytes", "repair_bytes", "error"),
)
_OF_ROUND = ("broadcast_bytes", "no_cache_bytes", "load", "seconds")


def write_rows(path: Path, result: Document) -> None:
    rows = (
        [played["id"], part["name"], *map(part.get, _OF_CLIENT), *map(played.get, _OF_ROUND)]
        for played in result["rounds"]
        for part in played["clients"]
    )
    write_csv(path, ("round", "client", *_OF_CLIENT, *_OF_ROUND), rows)
