"""The Compose file for one machine, and the stack file for a swarm."""

from pathlib import PurePosixPath
from typing import NamedTuple

from codedcast.datagram.addresses import GroupAddress
from codedcast.limits import MAX_CLIENTS
from codedcast.scenario.model import CommonSettings, Scenario
from codedcast.values.settings import RATE, declared, variable
from codedcast_cli.containers import places
from codedcast_cli.containers.deployment import Deployment
from codedcast_cli.containers.yaml_text import MERGE, Interpolated, Mapping, Shared, yaml_text

_COMPOSE_HEADING = """Written by `codedcast compose`. Start it with:

  docker compose up        (with -f FILE before `up`, unless this is docker-compose.yml)
"""
_STACK_HEADING = """Written by `codedcast compose --swarm`. On a manager, deploy it with:

  head -c 32 /dev/urandom | base64 | docker secret create codedcast-token -
  CODEDCAST_NODE=$(hostname) docker stack deploy -c FILE codedcast
"""
_PROGRAMS = "codedcast_cli.containers.inside"
_CLIENT_COMMAND = ("client", f"--cache-dir={places.DATA}/cache", f"--out={places.DATA}/files")
_CONNECTION = {
    "CODEDCAST_SERVER": f"http://server:{places.PORT}",
    "CODEDCAST_TOKEN_FILE": places.TOKEN_FILE,
}
_FOR_THE_DEMO = (places.CATALOGUE, places.POPULARITY)
_VARIABLES = {
    "NODE": "the host name of the node that has the server's state and the library",
    "SECRET": "the secret that holds the token",
    "LIBRARY": "a folder of your own to serve, in place of generated files",
    "USER": "UID:GID for the server, if only the library's owner can read it",
    "PORT": "the server's port on 127.0.0.1",
    "GATEWAY_PORT": "the gateway's port on 127.0.0.1",
    "SUBNET": "the network's IPv6 subnet, which two systems on one machine cannot share",
    "IMAGE": "the image's name",
    "BASE_IMAGE": "what to build it on, in place of the official Python image",
}


class _Services(NamedTuple):
    """What the two files have in common. `container` is merged into all, and `client` into each."""

    container: Shared
    client: Shared
    server: Mapping
    clients: dict[str, Mapping]
    demo: Mapping


def compose_file(deployment: Deployment, port: int | None, checkout: str | None) -> str:
    """`checkout` leads from the file to the Dockerfile's folder. Without it, nothing is built."""
    container, client, server, clients, demo = services = _services(deployment, retries=3)
    container |= {"tmpfs": ["/tmp"], "security_opt": ["no-new-privileges:true"]}
    container["restart"] = "unless-stopped"
    if checkout is not None:
        container["pull_policy"] = "never"
        # An argument with no value is taken from the environment, or else left to the Dockerfile.
        server["build"] = {"context": checkout, "args": ["CODEDCAST_BASE_IMAGE"]}
    published = f"${{CODEDCAST_PORT:-{port or places.PORT}}}"
    server["environment"]["CODEDCAST_ALLOW_HOST"] = "server"
    server["ports"] = [Interpolated(f"127.0.0.1:{published}:{places.PORT}")]

    token = f"token:{places.TOKEN_FOLDER}"
    server["volumes"].insert(1, token)
    for reader in (*clients.values(), demo):
        reader.setdefault("volumes", []).append(f"{token}:ro")
    for place, path in deployment.inputs.items():
        for reader in (server, demo) if place in _FOR_THE_DEMO else (server,):
            reader["volumes"].append(_bind(str(path), place))

    # Only the first has a fixed port, so that any number of them finds free ones.
    gateway_port = f"${{CODEDCAST_GATEWAY_PORT:-{_gateway_port(port)}}}"
    gateways = deployment.services[: None if deployment.scenario.viewers else 1]
    for name in gateways:
        outside = gateway_port if name == gateways[0] else ""
        clients[name]["environment"] |= _gateway(deployment.scenario, name)
        clients[name]["ports"] = [Interpolated(f"127.0.0.1:{outside}:{places.GATEWAY_PORT}")]

    client["depends_on"] = demo["depends_on"] = ["server"]
    demo["command"] += map(Interpolated, (f"--published={published}", f"--gateway={gateway_port}"))
    demo["restart"] = "no"
    document = _document(services)
    document["volumes"] = {"token": {}, **document["volumes"]}
    if deployment.scenario.channel == "multicast":
        # The datagrams stay on a network with no way out. Such a network publishes no port.
        document["networks"] = {"default": _internal_network(), "published": {}, "gateways": {}}
        # Docker's firewall drops IPv4 multicast there, even between the network's own containers.
        server["environment"].setdefault("CODEDCAST_MULTICAST_GROUP", str(GroupAddress.default(6)))
        server["networks"] = ["default", "published"]
        # Not the server's, or a client could reach it there, and be multicast to on that network.
        for name in gateways:
            clients[name]["networks"] = ["default", "gateways"]
    return _text(_COMPOSE_HEADING, document)


def _gateway_port(port: int | None) -> int:
    """It moves with the server's, so that two systems differ in both."""
    port, step = port or places.PORT, places.GATEWAY_PORT - places.PORT
    return port + step if port + step <= 65535 else port - step


def _internal_network() -> Mapping:
    """Older engines do not choose an IPv6 subnet by themselves."""
    subnet = Interpolated("${CODEDCAST_SUBNET:-fdc0:deca:5700::/64}")
    return {"internal": True, "enable_ipv6": True, "ipam": {"config": [{"subnet": subnet}]}}


def stack_file(deployment: Deployment, port: int | None) -> str:
    """A swarm replaces a container that is unhealthy, so its health checks are more patient."""
    container, client, server, clients, demo = services = _services(deployment, retries=20)
    container["secrets"] = [{"source": "token", "target": places.TOKEN_FILE}]
    # Each service is one container, so it needs no load balancer in front of it.
    client["deploy"] = direct = {"endpoint_mode": "dnsrr"}
    node = Interpolated("node.hostname == ${CODEDCAST_NODE:?give the host name of the server node}")
    server["deploy"] = direct | {"placement": {"constraints": [node]}}
    demo["deploy"] = direct | {"restart_policy": {"condition": "none"}}
    if port is not None:
        server["ports"] = [{"target": places.PORT, "published": port, "mode": "host"}]
    for name in clients if deployment.scenario.viewers else ():
        clients[name]["environment"] |= _gateway(deployment.scenario, name)

    document: Mapping = {"version": "3.8", **_document(services)}
    secret = Interpolated("${CODEDCAST_SECRET:-codedcast-token}")
    document["secrets"] = {"token": {"external": True, "name": secret}}
    for place, path in deployment.inputs.items():
        name = PurePosixPath(place).stem
        document.setdefault("configs", {})[name] = {"file": str(path)}
        for reader in (server, demo) if place in _FOR_THE_DEMO else (server,):
            reader.setdefault("configs", []).append({"source": name, "target": place})
    for service in document["services"].values():
        _escape_templates(service)
    return _text(_STACK_HEADING, document)


def _services(deployment: Deployment, retries: int) -> _Services:
    scenario = deployment.scenario
    container = Shared("container")
    container |= {
        "image": Interpolated("${CODEDCAST_IMAGE:-codedcast}"),
        "entrypoint": ["python", "-m", _PROGRAMS],
        "read_only": True,
        "cap_drop": ["ALL"],
        "stop_grace_period": "5s",
        "logging": {"driver": "json-file", "options": {"max-size": "10m", "max-file": "3"}},
    }
    server = {MERGE: container, **_server(deployment), "healthcheck": _health("server", 3, retries)}
    # Each check asks the server about every client, so many clients check less often.
    health = _health("client", max(3, len(deployment.services) // 2), retries)
    client = Shared("client")
    client |= {MERGE: container, "command": [*_CLIENT_COMMAND], "healthcheck": health}
    clients = {
        service: {MERGE: client, **_client(scenario, k), "volumes": [f"{service}:{places.DATA}"]}
        for k, service in enumerate(deployment.services)
    }
    command = ["demo", *deployment.demo, *deployment.weights]
    demo = {MERGE: container, "command": command, "environment": dict(_CONNECTION)}
    return _Services(container, client, server, clients, demo)


def _document(services: _Services) -> Mapping:
    return {
        "x-container": services.container,
        "x-client": services.client,
        "services": {"server": services.server, **services.clients, "demo": services.demo},
        "volumes": {name: {} for name in ("server", *services.clients)},
    }


def _server(deployment: Deployment) -> Mapping:
    scenario = deployment.scenario
    # A mount cannot depend on a variable, so without a library the null device stands in.
    source: str = Interpolated("${CODEDCAST_LIBRARY:-/dev/null}")
    origin: str = Interpolated("${CODEDCAST_LIBRARY:-}")
    generated = [f"--seed={scenario.seed}"]
    if scenario.library is not None:
        source = origin = str(scenario.library)
        generated = []
    elif scenario.catalogue is None:
        generated = [f"--files={scenario.files}", f"--file-size={scenario.file_size}", *generated]
    settings = {
        "host": "0.0.0.0",
        "token_file": places.TOKEN_FILE,
        "library": places.LIBRARY,
        "library_origin": origin,
        "clients": str(len(scenario.clients)),
        "scheme": None if scenario.scheme_file or scenario.pda else scenario.scheme,
        "scheme_file": places.SCHEME_FILE if scenario.scheme_file else None,
        "pda": places.ARRAY if scenario.pda else None,
        "per_round": str(scenario.per_round) if scenario.per_round else None,
    }
    for each in declared(CommonSettings).values():
        if (value := getattr(scenario, each.field)) != getattr(CommonSettings(), each.field):
            settings[each.name] = each.kind.write(value)
    return {
        "command": ["server", *generated, *deployment.weights],
        "user": Interpolated("${CODEDCAST_USER:-codedcast}"),
        "environment": {variable(key): text for key, text in settings.items() if text is not None},
        "volumes": [f"server:{places.DATA}", _bind(source, places.LIBRARY)],
    }


def _client(scenario: Scenario, number: int) -> Mapping:
    client = scenario.clients[number]
    environment = _CONNECTION | {"CODEDCAST_NAME": client.name, "CODEDCAST_CACHE": client.cache}
    if scenario.rates:
        environment["CODEDCAST_RATE"] = RATE.write(float(scenario.rates.values[number]))
    if not scenario.loss:
        return {"environment": environment}
    flags = f"--loss={scenario.loss}", f"--loss-seed={scenario.seed * MAX_CLIENTS + number}"
    return {"command": [*_CLIENT_COMMAND, *flags], "environment": environment}


def _gateway(scenario: Scenario, service: str) -> Mapping:
    """A client's variables. A published port reaches no container's loopback, so it listens on all.

    Naming a host has it refuse every other but loopback's, which keeps web pages out.
    """
    return {
        "CODEDCAST_LISTEN": f"0.0.0.0:{places.GATEWAY_PORT}",
        "CODEDCAST_PUBLIC": "true",
        "CODEDCAST_ALLOW_HOST": service,
        **({} if scenario.spool is None else {"CODEDCAST_SPOOL": f"{scenario.spool}B"}),
    }


def _health(program: str, seconds: int, retries: int) -> Mapping:
    return {
        "test": ["CMD", "python", "-m", f"{_PROGRAMS}.health", program],
        "interval": f"{seconds}s",
        "timeout": "5s",
        "retries": retries,
        "start_period": "2m",
    }


def _bind(source: str, target: str) -> Mapping:
    """Unlike the short form, this takes a colon in a path, and makes no folder that is missing."""
    return {"type": "bind", "source": source, "target": target, "read_only": True}


def _escape_templates(service: Mapping) -> None:
    """Swarm reads variables and the sources of mounts as Go templates."""
    mounts = [mount for mount in service.get("volumes", ()) if isinstance(mount, dict)]
    for entries in (service["environment"], *mounts):
        for key, value in entries.items():
            if isinstance(value, str) and "{{" in value:
                entries[key] = value.replace("{{", '{{"{{"}}')


def _text(heading: str, document: Mapping) -> str:
    """The heading goes on to explain the variables that the document uses."""
    body = yaml_text(document)
    lines = [*heading.splitlines(), ""]
    for name, meaning in _VARIABLES.items():
        if f"${{CODEDCAST_{name}:" in body or f"[CODEDCAST_{name}]" in body:
            lines.append(f"CODEDCAST_{name:<13} {meaning}")
    return "".join(f"# {line}".rstrip() + "\n" for line in lines) + body
