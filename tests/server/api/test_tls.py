"""https:// and wss://, with certificates from an authority made here."""

import json
import ssl
import subprocess
from contextlib import closing
from datetime import datetime

import pytest
import trustme

from codedcast.errors import CodedcastError, InputError
from codedcast.web.ports import tls_context
from codedcast_client.address import Address
from codedcast_client.api.calls import Remote
from tests.cases import each
from tests.cluster import PATIENCE, Cluster, codedcast
from tests.server.api.serving import FILES, TOKEN, Limited, dial, until_closed


@pytest.fixture(scope="module")
def pem(tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("pem"), trustme.CA()
    valid = authority.issue_cert("127.0.0.1")
    expired = authority.issue_cert("127.0.0.1", not_after=datetime(2020, 1, 1))
    authority.cert_pem.write_to_path(folder / "authority")
    trustme.CA().cert_pem.write_to_path(folder / "other-authority")
    valid.cert_chain_pems[0].write_to_path(folder / "certificate")
    valid.private_key_pem.write_to_path(folder / "key")
    expired.private_key_and_cert_chain_pem.write_to_path(folder / "expired")
    (folder / "text").write_text("not a certificate")
    return folder


@pytest.fixture
def server(tmp_path, pem):
    with Cluster(tmp_path, FILES) as cluster:
        trust = ssl.create_default_context(cafile=pem / "authority")
        flags = ("--tls-cert", pem / "certificate", "--tls-key", pem / "key")
        cluster.serve(1, *flags, token=TOKEN, verify=trust)
        yield cluster


def status(url, ca_file=None):
    with closing(Remote(Address.parse(url, TOKEN, ca_file))) as remote:
        return remote.call("/status")


def test_a_file_is_asked_for_over_https_and_delivered_over_wss(server, pem):
    flags = ("--token", TOKEN, "--ca-file", pem / "authority")
    server.client("alpha", "0.5", *flags, server=server.url.replace("https", "wss"))
    server.await_ready()
    done = codedcast("get", "--server", server.url, "--client", "alpha", "b.bin", "--json", *flags)
    assert server.url.startswith("https://") and json.loads(done.stdout)["ok"]
    server.assert_delivered({"alpha": "b.bin"})


def test_a_client_gives_up_on_a_certificate_that_it_cannot_trust(server):
    assert server.client("doubter", "0.5", "--token", TOKEN).wait(PATIENCE) == 2
    (line,) = server.log("doubter").splitlines()
    assert "not trusted" in line and "--ca-file" in line


@each(
    ("host", "authority", "reason"),
    [
        ("127.0.0.1", None, "not trusted.*--ca-file"),
        ("127.0.0.1", "other-authority", "not trusted.*--ca-file"),
        ("localhost", "authority", "mismatch.*use the name that it was made for"),
        ("127.0.0.1", "text", "no PEM certificate"),
        ("127.0.0.1", "absent", "No such file"),
    ],
)
def test_a_command_says_why_it_does_not_trust_a_server(server, pem, host, authority, reason):
    with pytest.raises(InputError, match=reason):
        status(f"https://{host}:{server.port}", authority and pem / authority)


def test_plain_http_to_a_secure_server_is_explained(server):
    with pytest.raises(CodedcastError, match="use https://"):
        status(server.url.replace("https", "http"))


@pytest.mark.slow
def test_an_expired_certificate_is_named_and_a_handshake_cannot_stall(tmp_path, pem):
    with Limited(tmp_path, HEAD_SECONDS=2) as cluster:
        cluster.serve(1, "--tls-cert", pem / "expired")
        with dial(cluster, b"\x16\x03") as connection:
            connection.settimeout(PATIENCE / 2)
            with pytest.raises(InputError, match=r"certificate has expired.*renew it"):
                status(cluster.url, pem / "authority")
            assert until_closed(connection) == b""


@pytest.mark.parametrize(
    ("certificate", "key", "reason"),
    [
        ("absent", "key", "cannot read the TLS certificate .*absent: No such file"),
        ("certificate", "absent", "cannot read the TLS key .*absent: No such file"),
        ("certificate", None, "--tls-key its PEM key"),
        ("text", "key", "a PEM certificate"),
        ("certificate", "expired", "is not that of the certificate"),
    ],
)
def test_a_server_says_what_is_wrong_with_its_certificate(pem, certificate, key, reason):
    with pytest.raises(InputError, match=reason):
        tls_context(pem / certificate, key and pem / key)


def test_an_authority_that_states_no_key_usage_is_trusted_as_curl_trusts_it(tmp_path):
    """Python's own rules refuse it from 3.13 on."""
    (tmp_path / "names").write_text("subjectAltName=IP:127.0.0.1")
    new_key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout"
    for command in (
        f"req -x509 {new_key} ca.key -out ca.pem -subj /CN=authority",
        f"req {new_key} key -subj /CN=server -out request",
        "x509 -req -in request -CA ca.pem -CAkey ca.key -extfile names -out certificate",
    ):
        subprocess.run(["openssl", *command.split()], cwd=tmp_path, check=True)
    with Cluster(tmp_path, FILES) as cluster:
        flags = ("--tls-cert", tmp_path / "certificate", "--tls-key", tmp_path / "key")
        cluster.serve(1, *flags, token=TOKEN)
        assert status(cluster.url, tmp_path / "ca.pem")["ready"] is False
