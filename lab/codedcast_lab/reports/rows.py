"""A run as CSV: a row for each client and round, or with viewers for each client."""

from codedcast_client.api import Document

# The columns have the names that `run --json` gives these values.
_OF_CLIENT = (
    *("file", "ok", "state", "cache_bytes", "cache_budget"),
    *("received_bytes", "wire_bytes", "repair_bytes", "error"),
)
_OF_ROUND = ("broadcast_bytes", "no_cache_bytes", "load", "seconds")
# Later columns come last, so that a sheet that counts them keeps working.
_MORE_OF_CLIENT = ("channel", "loss")
_MORE_OF_ROUND = ("popular_bytes", "sent_bytes", "parity_bytes")


def run_rows(result: Document) -> list[Document]:
    """There is a row for each client and round, or with viewers for each client.

    - `round`, `client`, `ok`, `state`, `error`: whose row it is, and how the delivery ended.
    - `file`, `files`: the first file that it asked for, and how many. An idle client has no `file`.
    - `cache_bytes`, `cache_budget`: the file data in its cache, and the most that it may hold.
    - `received_bytes`, `wire_bytes`: the payload that it counted, and that with all headers.
    - `repair_bytes`: what was sent to it alone.
    - `channel`, `loss`: how the broadcast reached it, and the share of datagrams that it lost.
    - `broadcast_bytes`, `no_cache_bytes`, `popular_bytes`, `sent_bytes`, `parity_bytes`, `load`,
      `seconds`: the round's. They repeat in each of its rows, so do not sum them over clients.

    The file is UTF-8 with a byte-order mark. Text that a spreadsheet would take for a formula gets
    an apostrophe before it, so `=1+1` is written `'=1+1`. `--json` has the names unchanged.
    """
    if streaming := result.get("streaming"):
        named = ((each["name"], each.items()) for each in streaming["clients"])
        return [{"client": name, **{k: v for k, v in rest if k != "name"}} for name, rest in named]
    return [
        {
            "round": played["id"],
            "client": part["name"],
            **{key: part[key] for key in _OF_CLIENT},
            **{key: played[key] for key in _OF_ROUND},
            "files": len(part["files"]),
            **{key: part[key] for key in _MORE_OF_CLIENT},
            **{key: played[key] for key in _MORE_OF_ROUND},
        }
        for played in result["rounds"]
        for part in played["clients"]
    ]
