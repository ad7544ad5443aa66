"""Complete a scenario with defaults, and refuse what is wrong before any process starts."""

from dataclasses import dataclass, replace
from pathlib import Path

from codedcast.constructions.registry import check_scheme_name
from codedcast.errors import InputError
from codedcast.filesystem.folders import keep_out_of_library, make_folder
from codedcast.filesystem.library import generated_names, scan_folder
from codedcast.scenario.demands import draw_rounds
from codedcast.scenario.model import Round, Scenario, numbered_clients
from codedcast.values.units import parse_shares

DEMO_CACHES = "0.05,0.15,0.45"
DEMO_FILES = 4
_FILE_SIZE = 8 << 20
_LIBRARY_SIZE = 256 << 20
# Their planners use formulas, so asking them first costs nothing and makes a refusal immediate.
_MAY_REFUSE = ("paper", "man", "decentralized")


@dataclass(frozen=True)
class Setup:
    """Its scenario names the clients, and either a library or the files to generate."""

    scenario: Scenario
    rounds: list[Round]
    out: Path | None


def prepare(scenario: Scenario, out: Path | None = None) -> Setup:
    scheme = None
    if scenario.scheme_file is not None:
        from codedcast.formats.scheme_file import load_scheme
        from codedcast.scheme.check import check_scheme

        scheme = check_scheme(load_scheme(scenario.scheme_file))
    if not scenario.clients:
        caches = DEMO_CACHES if scheme is None else scheme.caches
        scenario = replace(scenario, clients=numbered_clients(caches))

    if scenario.library is not None:
        listing = scan_folder(scenario.library)
        names, sizes = listing.names, listing.sizes
        keep_out_of_library(out, "--out", scenario.library)
    else:
        usual = max(DEMO_FILES, len(scenario.clients) + 1) if scheme is None else scheme.files
        files = scenario.files or usual
        size = scenario.file_size or min(_FILE_SIZE, _LIBRARY_SIZE // files // 4096 * 4096)
        scenario = replace(scenario, files=files, file_size=size)
        names, sizes = generated_names(files), (size,) * files

    shares = parse_shares(scenario.caches, len(sizes), sum(sizes))
    rounds = draw_rounds(scenario, names, sizes)
    if scheme is not None:
        from codedcast.scheme.fit import assign_parts, fit_scheme

        if scheme.clients != len(shares):
            raise InputError(
                f"{scenario.scheme_file} is for {scheme.clients} clients, "
                f"but there are {len(shares)}"
            )
        named = {client.name: share for client, share in zip(scenario.clients, shares, strict=True)}
        fit_scheme(scheme, sizes, [named[name] for name in assign_parts(named, scheme)])
    elif check_scheme_name(scenario.scheme) in _MAY_REFUSE:
        from codedcast.planning.planner import plan_scheme, scheme_offer
        from codedcast.scheme.system import System

        system = System.for_library(shares, sizes)
        if scheme_offer(system, scenario.scheme).obstacle:
            plan_scheme(system, scenario.scheme)
    if out is not None:
        make_folder(out, "--out")
    return Setup(scenario, rounds, out)
