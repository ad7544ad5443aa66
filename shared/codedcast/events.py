"""The log: one line for each event, with every value quoted so that a name cannot forge a line."""

import json
import logging
import re
import sys
import time

from codedcast.names import printable

_logger = logging.getLogger("codedcast")


def log_to_stderr(level: int = logging.INFO) -> None:
    formatter = logging.Formatter("%(asctime)s.%(msecs)03dZ %(message)s", "%Y-%m-%dT%H:%M:%S")
    formatter.converter = time.gmtime
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(formatter)
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    _logger.setLevel(level)


def event(name: str, /, **fields: object) -> None:
    _log(logging.INFO, "info", name, fields)


def warning(name: str, /, **fields: object) -> None:
    _log(logging.WARNING, "warning", name, fields)


def _log(level: int, label: str, name: str, fields: dict[str, object]) -> None:
    if _logger.isEnabledFor(level):
        pairs = (f"{key}={_quoted(value)}" for key, value in fields.items() if value is not None)
        _logger.log(level, "%s", " ".join((label, name, *pairs)))


def _quoted(value: object) -> str:
    text = f"{value:.6g}" if isinstance(value, float) else str(value)
    if re.fullmatch(r"[\w./:@+-]+", text):
        return text
    return printable(json.dumps(text, ensure_ascii=False))
