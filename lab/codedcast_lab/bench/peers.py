"""Others' programs, each set for its best: two that multicast a file, nginx and MinIO."""

import filecmp
import secrets
import shutil
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

from codedcast.web.ports import listen
from codedcast_lab.bench.lan import Host, Lan
from codedcast_lab.bench.rig import UnmeasurableError
from codedcast_lab.emulation.processes import Crew

if TYPE_CHECKING:
    from obstore.store import S3Store

BUCKET = "library"
_SETTLE_SECONDS, _WRITE_SECONDS = 0.3, 3
_SPARE_SECONDS, _SLOWEST_RATE = 20, 2e6
_BUFFER = 4 << 20
# One process, as a gateway is. It stays the user who started it.
_NGINX = """
daemon off; master_process off; pid nginx.pid; user root;
events {{ worker_connections 1024; }}
http {{
    access_log off; sendfile on; keepalive_requests 1000000; open_file_cache max=256;
    client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .;
    scgi_temp_path .;
    upstream origin {{ server {origin}; keepalive 64; keepalive_requests 1000000; }}
    server {{
        listen {address}; root "{root}";
        location / {{ try_files $uri {otherwise}; }}
        location @origin {{
            proxy_pass http://origin; proxy_http_version 1.1; proxy_set_header Connection "";
        }}
    }}
}}
"""


def installed(program: str) -> str:
    if (found := shutil.which(program) or shutil.which(f"/usr/sbin/{program}")) is None:
        raise UnmeasurableError(f"{program} is not installed")
    return found


def _free_address() -> str:
    with listen("127.0.0.1", 0) as free:
        return f"127.0.0.1:{free.getsockname()[1]}"


@dataclass(frozen=True)
class Transfer:
    """`interface_bytes` are the server's, and the `seconds` include the tool's own greeting."""

    interface_bytes: int
    seconds: float


def uftp(lan: Lan, hosts: Sequence[Host], file: Path, rate: float | None) -> Transfer:
    """Its blocks fill a datagram, and naming the hosts ends its announcement once all answer."""
    names = {host: f"0x{number:08x}" for number, host in enumerate(hosts, 1)}

    def receiver(host: Host, folder: Path) -> Sequence[object]:
        return ("uftpd", "-d", "-q", "-I", "eth0", "-U", names[host], "-B", _BUFFER, "-D", folder)

    sender = (
        *("uftp", "-q", "-I", "eth0", "-Y", "none", "-b", 1440, "-r", "0.02:0.01:1", "-B", _BUFFER),
        *("-R", -1 if rate is None else round(rate * 8 / 1000), "-H", ",".join(names.values())),
        file,
    )
    return _transfer(lan, hosts, file, sender, receiver)


def udpcast(lan: Lan, hosts: Sequence[Host], file: Path, rate: float | None) -> Transfer:
    common = ("--interface", "eth0", "--nokbd", "--no-progress")

    def receiver(_: Host, folder: Path) -> Sequence[object]:
        return ("udp-receiver", *common, "--nosync", "--rcvbuf", _BUFFER, "-f", folder / file.name)

    sender = (
        *("udp-sender", *common, "--full-duplex", "--min-receivers", len(hosts), "--file", file),
        *("--rexmit-hello-interval", 50),
        *(() if rate is None else ("--max-bitrate", round(rate * 8))),
    )
    return _transfer(lan, hosts, file, sender, receiver)


def _transfer(
    lan: Lan,
    hosts: Sequence[Host],
    file: Path,
    sender: Sequence[object],
    receiver: Callable[[Host, Path], Sequence[object]],
) -> Transfer:
    """Raises UnmeasurableError unless every host gets the file, or the folder's files."""
    installed(tool := str(sender[0]))
    files = sorted(file.iterdir()) if file.is_dir() else [file]
    limit = _SPARE_SECONDS + sum(each.stat().st_size for each in files) / _SLOWEST_RATE
    with Crew() as crew:
        for host in hosts:
            (folder := crew.folder / host.name).mkdir()
            crew.start(host.name, host.command(*receiver(host, folder)))
        time.sleep(_SETTLE_SECONDS)
        before, began = lan.server.sent_bytes(), time.monotonic()
        try:
            crew.start(tool, lan.server.command(*sender)).process.wait(limit)
        except subprocess.TimeoutExpired:
            raise UnmeasurableError(f"{tool} did not finish in {limit:.0f} s") from None
        transfer = Transfer(lan.server.sent_bytes() - before, time.monotonic() - began)
        for host, original in product(hosts, files):
            copy = crew.folder / host.name / original.relative_to(file.parent)
            deadline = time.monotonic() + _WRITE_SECONDS
            while not copy.exists() or not filecmp.cmp(copy, original, shallow=False):
                if time.monotonic() > deadline:
                    raise UnmeasurableError(f"{tool} left a host without the file")
                time.sleep(0.05)
    return transfer


@contextmanager
def nginx(root: Path, host: Host | None = None, origin: str | None = None) -> Iterator[str]:
    """Its URL, on loopback or on a LAN's host. What `root` lacks it asks of the URL `origin`."""
    address = _free_address() if host is None else f"{host.address}:80"
    settings = _NGINX.format(
        address=address,
        root=root,
        origin=origin.removeprefix("http://") if origin else address,
        otherwise="@origin" if origin else "=404",
    )
    with Crew() as crew:
        (crew.folder / "nginx.conf").write_text(settings)
        command = (installed("nginx"), "-p", crew.folder, "-c", "nginx.conf", "-e", "stderr")
        crew.start("nginx", host.command(*command) if host else command)
        crew.wait_until((crew.folder / "nginx.pid").exists, "nginx did not start")
        yield f"http://{address}"


class Minio:
    """A MinIO server with one bucket, which ends with the crew. `variables` lead to it."""

    def __init__(self, crew: Crew) -> None:
        if not (program := shutil.which("minio")) or not find_spec("obstore"):
            raise UnmeasurableError("it needs the extra s3, and the program minio")
        (crew.folder / "minio" / BUCKET).mkdir(parents=True)
        address, key, secret = _free_address(), secrets.token_hex(10), secrets.token_hex(20)
        self.variables = {
            "AWS_ENDPOINT_URL": f"http://{address}",
            "AWS_ACCESS_KEY_ID": key,
            "AWS_SECRET_ACCESS_KEY": secret,
        }
        own = {"MINIO_ROOT_USER": key, "MINIO_ROOT_PASSWORD": secret, "HOME": str(crew.folder)}
        # It opens no second port, and does not ask its makers for a newer release.
        own |= {"MINIO_BROWSER": "off", "MINIO_UPDATE": "off"}
        command = (program, "server", "--quiet", "--address", address, crew.folder / "minio")
        crew.start("minio", command, environment=own)
        crew.wait_until(self._answers, "minio did not start")

    def admit(self, crew: Crew) -> None:
        """Lead its processes here. None of the user's own settings for S3 or a proxy applies."""
        crew.environment = self.variables | {
            name: value
            for name, value in crew.environment.items()
            if not name.startswith("AWS_") and not name.lower().endswith("_proxy")
        }

    def store(self, prefix: str | None = None) -> "S3Store":
        from obstore.store import S3Store

        endpoint, key, secret = self.variables.values()
        return S3Store(
            BUCKET,
            prefix=prefix,
            config={
                # Either spelling among the user's own variables would otherwise win.
                "endpoint": endpoint,
                "aws_endpoint_url_s3": endpoint,
                "access_key_id": key,
                "secret_access_key": secret,
            },
            client_options={"allow_http": True},
        )

    def _answers(self) -> bool:
        from obstore.exceptions import BaseError

        try:
            self.store().list().collect()
        except BaseError:
            return False
        return True
