"""The dashboard's modules as one script, for a page that loads nothing."""

import re

from codedcast_server.dashboard.assets import assets

# The modules keep to these two forms.
_IMPORT = re.compile(r'^import (\{[^}]*\}) from "\./([\w.]+)";$', re.MULTILINE)
_EXPORT = re.compile(r"^export (?=(?:async function|function|class|const) (\w+))", re.MULTILINE)


def bundle(entry: str) -> str:
    """Each module runs once, in a scope of its own, after those that it imports."""
    scripts: dict[str, str] = {}

    def add(name: str) -> None:
        source = assets()[name]
        for _, needed in _IMPORT.findall(source):
            if needed not in scripts:
                add(needed)
        body = _EXPORT.sub("", _IMPORT.sub(r'const \1 = modules["\2"];', source))
        exports = ", ".join(_EXPORT.findall(source))
        scripts[name] = f'modules["{name}"] = (() => {{\n{body}\nreturn {{ {exports} }};\n}})();'

    add(entry)
    return "\n".join(["const modules = {};", *scripts.values()])
