"""YAML for Docker, in which a user's text stays text."""

import re
from typing import Any

import yaml

Mapping = dict[str, Any]

MERGE = "<<"
_STRING = "tag:yaml.org,2002:str"
# Docker's tools read YAML 1.1 and 1.2, which disagree on words such as `y` and `1e3`.
_BARE = re.compile(r"(?!(?i:y|n|yes|no|on|off|true|false|null)$)[A-Za-z/][\w/.-]*", re.ASCII)
_LONGEST_INLINE_LIST = 72


class Interpolated(str):
    """Text of our own, whose ${VARIABLE} Docker is to fill in."""


class Shared(Mapping):
    """A mapping that is written once, under its anchor, and merged into others."""

    def __init__(self, anchor: str) -> None:
        self.anchor = anchor


class _Dumper(yaml.SafeDumper):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.named: dict[yaml.Node, str] = {}

    def ignore_aliases(self, data: Any) -> bool:
        return not isinstance(data, Shared)

    def generate_anchor(self, node: yaml.Node) -> str:
        return self.named[node]

    def increase_indent(self, flow: bool = False, indentless: bool = False) -> None:
        super().increase_indent(flow, indentless=False)

    def text(self, text: str) -> yaml.Node:
        written = str(text) if isinstance(text, Interpolated) else text.replace("$", "$$")
        quote = "'" if '"' in written and written.isascii() else '"'
        return self.represent_scalar(_STRING, written, None if _BARE.fullmatch(text) else quote)

    def sequence(self, items: list[Any]) -> yaml.Node:
        inline = all(isinstance(item, str) for item in items)
        inline = inline and len(", ".join(items)) <= _LONGEST_INLINE_LIST
        return self.represent_sequence("tag:yaml.org,2002:seq", items, inline)

    def mapping(self, entries: Mapping) -> yaml.Node:
        node = self.represent_mapping("tag:yaml.org,2002:map", entries)
        for key, _ in node.value:
            if key.value == MERGE:
                key.tag, key.style = "tag:yaml.org,2002:merge", None
        if isinstance(entries, Shared):
            self.named[node] = entries.anchor
        return node


_Dumper.add_representer(str, _Dumper.text)
_Dumper.add_representer(Interpolated, _Dumper.text)
_Dumper.add_representer(list, _Dumper.sequence)
_Dumper.add_representer(dict, _Dumper.mapping)
_Dumper.add_representer(Shared, _Dumper.mapping)


def yaml_text(document: Mapping) -> str:
    """With an empty line before each top-level key."""
    body = yaml.dump(document, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=1 << 30)
    return re.sub(r"(?m)^(?=[a-z])", "\n", body)
