"""The OpenAPI description is true of the real server, and its page needs no other site."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.cluster import PATIENCE, Cluster, environment
from tests.server.api.serving import FILES, TOKEN

ROOT = Path(__file__).parents[3]
CHECKS = (
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_schema_conformance",
    "ignored_auth",
)


@pytest.fixture
def server(tmp_path):
    with Cluster(tmp_path, FILES) as cluster:
        cluster.serve(2, token=TOKEN)
        yield cluster


@pytest.fixture
def placed(server):
    """The clients have the names in the description's examples, so that calls get through."""
    for name, cache in {"client-1": "0.25", "client-2": "0.5"}.items():
        server.client(name, cache, "--token", TOKEN)
    server.await_ready()
    server.round({"client-1": 1})


@pytest.fixture
def description(server):
    return server.http.get("/openapi.json").json()


def operations(description):
    return {
        f"{method.upper()} {path}": operation
        for path, methods in description["paths"].items()
        for method, operation in methods.items()
    }


def test_every_refusal_is_described_as_it_is_sent(description):
    for name, operation in operations(description).items():
        refusals = {code: r for code, r in operation["responses"].items() if int(code) >= 400}
        schemas = {r["content"]["application/json"]["schema"]["$ref"] for r in refusals.values()}
        assert schemas == {"#/components/schemas/Refusal"}, name
        assert ("security" in operation) == ("401" in refusals) == (name != "GET /healthz")


def test_the_reference_has_every_route_and_the_manual_no_key_that_is_gone(description):
    reference = (ROOT / "docs/reference.md").read_text()
    routes = set(re.findall(r"^\| `((?:GET|POST|DELETE) [^`]+)`", reference, re.M))
    assert routes == {name for name in operations(description) if "/dashboard/" not in name}

    schemas = description["components"]["schemas"].values()
    keys = {key for schema in schemas for key in schema.get("properties", ())}
    cells = re.findall(r"^\| (`\w[^|]*) \|", (ROOT / "docs/api.md").read_text(), re.M)
    named = set(re.findall(r"`(\w+)`", " ".join(cells)))
    assert "broadcast_bytes" in named and named <= keys


def test_the_manual_has_every_metric(server):
    served = re.findall(r"^# TYPE (codedcast_\w+)", server.http.get("/metrics").text, re.M)
    reference = (ROOT / "docs/reference.md").read_text()
    listed = re.findall(r"^\| `(codedcast_(?!gateway_)\w+)", reference, re.M)
    assert set(listed) == {name for name in served if not name.endswith("_created")}


def test_the_page_and_all_that_it_loads_come_from_the_server(server):
    page = server.http.get("/docs")
    links = set(re.findall(r'(?:src|href)="([^"]*)"', page.text)) - {"data:,"}
    assert len(links) == 3 and not any(":" in link or link.startswith("/") for link in links)
    assert {server.http.get(link).status_code for link in links} == {200}
    assert page.headers["content-security-policy"].startswith("default-src 'none'")
    assert server.http.get("/docs/redoc.standalone.js").status_code == 404


@pytest.mark.slow
@pytest.mark.usefixtures("placed")
@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_a_browser_shows_every_route_and_can_call_one(server, description):
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        urls, errors, wait = [], [], PATIENCE * 1000
        page.set_default_timeout(wait)
        page.on("request", lambda request: urls.append(request.url))
        page.on("console", lambda line: line.type == "error" and errors.append(line.text))
        page.goto(f"{server.url}/docs")
        expect(page.locator(".opblock")).to_have_count(len(operations(description)), timeout=wait)
        page.locator("button.authorize").click()
        page.locator(".auth-container input").fill(TOKEN)
        page.locator(".auth-container button.authorize").click()
        page.locator(".auth-container .btn-done").click()
        page.locator('[data-path="/api/v1/files"]').click()
        page.get_by_role("button", name="Try it out").click()
        page.get_by_role("button", name="Execute").click()
        expect(page.locator(".live-responses-table")).to_contain_text("sub/c.bin", timeout=wait)
    assert errors == []
    assert [url for url in urls if not url.startswith((f"{server.url}/", "data:"))] == []
    assert not any(TOKEN in url for url in urls)


@pytest.mark.slow
@pytest.mark.usefixtures("placed")
@pytest.mark.parametrize(
    ("selection", "examples"),
    [("--exclude-path-regex", 25), ("--include-path-regex", 4)],
    ids=["most routes", "routes that plan"],
)
def test_generated_calls_get_no_500_and_only_answers_as_described(
    server, tmp_path, selection, examples
):
    done = subprocess.run(
        [
            *(sys.executable, "-m", "schemathesis.cli", "run", f"{server.url}/openapi.json"),
            *("--url", server.url, "--header", f"Authorization: Bearer {TOKEN}"),
            *(selection, "placements|dashboard", "--checks", ",".join(CHECKS)),
            *("--phases", "examples,coverage,fuzzing", "--max-examples", str(examples)),
            *("--seed", "1", "--generation-database", "none", "--no-shrink"),
            *("--suppress-health-check", "all", "--request-timeout", str(PATIENCE), "--no-color"),
        ],
        cwd=tmp_path,
        env=environment(NO_PROXY="127.0.0.1"),
        capture_output=True,
        text=True,
        check=False,
    )
    print(done.stdout, done.stderr)
    assert done.returncode == 0
    assert int(re.search(r"(\d+) generated", done.stdout)[1]) > 5 * examples
    server.await_ready()
    assert TOKEN not in server.log("server")
