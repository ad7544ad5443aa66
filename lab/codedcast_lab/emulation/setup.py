"""Complete a scenario with defaults, and refuse what is wrong before any process starts."""

from dataclasses import dataclass, replace
from pathlib import Path

from codedcast.constructions.registry import check_scheme_name
from codedcast.demand.model import Catalogue, Round
from codedcast.errors import InputError
from codedcast.filesystem.folders import keep_out_of_library, make_folder
from codedcast.scenario.demands import check_demand, scenario_catalogue, scenario_rounds
from codedcast.scenario.model import Scenario, numbered_clients, with_clients
from codedcast.scheme.linear import AnyScheme
from codedcast.scheme.system import System
from codedcast.values.option_names import named
from codedcast_lab.instance import Instance, usual_files
from codedcast_lab.own_schemes import SchemeMaker, fitted, made_scheme, stated_scheme

DEMO_CACHES = "0.05,0.15,0.45"
_FILE_SIZE = 8 << 20
_LIBRARY_SIZE = 256 << 20
# Their planners use formulas, so asking them first costs nothing and makes a refusal immediate.
_MAY_REFUSE = ("paper", "man", "decentralized", "tian-chen", "gomez-vilardebo")


@dataclass(frozen=True)
class Setup(Instance):
    """Its scenario names the clients. Without a library, the catalogue's files are generated."""

    catalogue: Catalogue
    scheme: str | AnyScheme
    rounds: list[Round]
    out: Path | None
    doubts: tuple[str, ...]

    @property
    def notes(self) -> tuple[str, ...]:
        """Its links keep their rates, whatever the plan makes of them."""
        return (*self.scenario.notes, *self.catalogue.notes, *self.doubts)


def prepare(
    scenario: Scenario, out: Path | None = None, own: AnyScheme | SchemeMaker | None = None
) -> Setup:
    """`own` takes the place of the scenario's scheme."""
    check_channel(scenario)
    if scenario.rates is not None and not scenario.rates.in_bytes:
        raise InputError(
            f"real links need {named('rates')} with a unit, such as 20Mbit,50Mbit,100Mbit"
        )
    own = own or stated_scheme(scenario)
    scenario = with_clients(_completed(scenario, None if callable(own) else own))
    catalogue = scenario_catalogue(scenario)
    check_demand(scenario, catalogue, own is not None)
    keep_out_of_library(out, named("out"), scenario.library)
    instance, sizes = Instance.of(scenario, catalogue), catalogue.sizes
    if scenario.budget is not None:
        ceilings = instance.system
        scheme = made_scheme(own, ceilings.caches, ceilings.files) if callable(own) else own
        instance = instance.with_caches(instance.allocate(scheme or scenario.scheme).scheme.caches)
        scenario = replace(instance.scenario, budget=None)
    system, shares = instance.system, instance.system.caches
    rounds, doubts = scenario_rounds(scenario, catalogue)
    if callable(own):
        own = made_scheme(own, shares, len(sizes))
    if own is None:
        _refuse_if_impossible(scenario.scheme, system)
    elif own.clients != len(shares):
        source = scenario.scheme_file or scenario.pda or "the scheme"
        raise InputError(f"{source} is for {own.clients} clients, but there are {len(shares)}")
    else:
        fitted(own, shares, sizes)
    if out is not None:
        make_folder(out, named("out"))
    return Setup(scenario, catalogue, system, own or scenario.scheme, rounds, out, tuple(doubts))


def check_channel(scenario: Scenario) -> None:
    for option in ("loss", "multicast_group"):
        if getattr(scenario, option) and scenario.channel != "multicast":
            raise InputError(
                f"{named(option)} is about datagrams, and the websocket channel sends none: "
                f"set {named('channel')} to multicast"
            )


def _completed(scenario: Scenario, own: AnyScheme | None) -> Scenario:
    if not scenario.clients:
        caches = DEMO_CACHES if own is None else own.caches
        caches = caches if scenario.budget is None else "1,1,1"
        scenario = replace(scenario, clients=numbered_clients(caches))
    if scenario.library is not None or scenario.catalogue is not None:
        return scenario
    files = scenario.files or usual_files(len(scenario.clients), own)
    size = min(_FILE_SIZE, max(_LIBRARY_SIZE // files // 4096, 1) * 4096)
    return replace(scenario, files=files, file_size=scenario.file_size or size)


def _refuse_if_impossible(name: str, system: System) -> None:
    if check_scheme_name(name) in _MAY_REFUSE:
        # The server of any other run starts sooner without it.
        from codedcast.planning.planner import plan_scheme, scheme_offer

        if scheme_offer(system, name).obstacle:
            plan_scheme(system, name)
