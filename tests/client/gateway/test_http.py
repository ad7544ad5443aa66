"""The gateway's answers, over real connections."""

import asyncio
import email
from contextlib import AsyncExitStack, closing
from email.utils import formatdate
from html.parser import HTMLParser

import httpx
import pytest

from codedcast.errors import InputError
from codedcast.stream.files import CHUNK_BYTES
from codedcast.values.settings import flag, parse_settings
from codedcast_client.address import Address
from codedcast_client.catalogue import Catalogue
from codedcast_client.gateway import limits
from codedcast_client.gateway.server import Gateway
from codedcast_client.settings import Settings
from tests.client.gateway.doubles import MODIFIED, Fetcher, described, tell
from tests.cluster import PATIENCE, until

SIZE = 3 * CHUNK_BYTES + 10
ODD = ['<img src=x onerror="a">.txt', "a b#c?d%2F.txt", "javascript:x", "new\nline", "фильм"]
SIZES = {"a.mp4": SIZE, "empty": 0, "large": 24 << 20, "site/index.html": 9, "x/y/z.ts": 1}
SIZES |= {f"odd/{name}": 3 for name in ODD}
DATE, BEFORE, AFTER = (formatdate(MODIFIED + change, usegmt=True) for change in (0, -1, 1))


def settings(folder, **given):
    given = {"name": "a", "cache": "0", "cache_dir": folder, **given}
    return Settings(Address.parse("http://127.0.0.1:1"), **parse_settings(Settings, given, flag))


@pytest.fixture(scope="module")
def library():
    return Fetcher(SIZES)


@pytest.fixture
def fetcher(library):
    fetcher = Fetcher({})
    fetcher.contents, fetcher.files = dict(library.contents), dict(library.files)
    return fetcher


@pytest.fixture
async def start(tmp_path, fetcher, caplog):
    async def stop(task):
        task.cancel()
        await asyncio.wait([task])
        assert task.cancelled()

    async def start(files=fetcher.files, **given):
        catalogue = Catalogue(tmp_path)
        gateway = Gateway(settings(tmp_path, listen="0", **given), fetcher, catalogue)
        stack.enter_context(closing(gateway))
        if files:
            tell(catalogue, files.values())
        stack.push_async_callback(stop, asyncio.create_task(gateway.run()))
        http = httpx.AsyncClient(
            base_url=gateway.url, verify=False, trust_env=False, timeout=PATIENCE
        )
        return await stack.enter_async_context(http)

    async with AsyncExitStack() as stack:
        yield start
    assert not [record for record in caplog.get_records("call") if record.levelname == "ERROR"]


@pytest.fixture
async def http(start):
    return await start()


async def dial(http, path):
    reader, writer = await asyncio.open_connection(http.base_url.host, http.base_url.port)
    writer.write(f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
    return reader, writer


async def metric(http, name):
    lines = (await http.get("/.codedcast/metrics")).text.splitlines()
    return next(
        float(line.split()[1]) for line in lines if line.startswith(f"codedcast_gateway_{name} ")
    )


async def test_get_and_head_agree_and_head_fetches_nothing(http, fetcher):
    head = await http.head("/a.mp4", headers={"range": "bytes=1-2"})
    assert (head.status_code, head.content, fetcher.sent) == (200, b"", [])
    answer = await http.get("/a.mp4?ignored")
    assert answer.content == fetcher.contents["a.mp4"]
    for each in head, answer:
        assert {
            "content-length": str(SIZE),
            "content-type": "video/mp4",
            "accept-ranges": "bytes",
            "last-modified": DATE,
            "etag": f'"{fetcher.files["a.mp4"].digest.hex()}"',
        }.items() <= each.headers.items()
    assert await metric(http, 'sent_bytes_total{source="link"}') == SIZE
    assert await metric(http, 'answers_total{status="200"}') == 3


async def test_ranges(http, fetcher):
    data, edge = fetcher.contents["a.mp4"], CHUNK_BYTES
    for text, start, end in [
        ("0-0", 0, 1),
        (f"{edge - 1}-{2 * edge}", edge - 1, 2 * edge + 1),
        ("5-", 5, SIZE),
        ("-7", SIZE - 7, SIZE),
        (f"-{SIZE + 1}", 0, SIZE),
        (f"007-{'9' * 5000}", 7, SIZE),
        (f"{SIZE}-, ,3-4", 3, 5),
    ]:
        answer = await http.get("/a.mp4", headers={"range": f"Bytes={text}"})
        assert (answer.status_code, answer.content) == (206, data[start:end])
        assert answer.headers["content-range"] == f"bytes {start}-{end - 1}/{SIZE}"
    many = ",".join(f"{n}-{n}" for n in range(limits.MAX_RANGES + 1))
    for text in (
        "bytes=0--1",
        "bytes=5-4",
        "bytes=",
        "bytes=a",
        "pages=1-2",
        "bytes=0-,0-",
        f"bytes={many}",
    ):
        answer = await http.get("/a.mp4", headers={"range": text})
        assert (answer.status_code, answer.content) == (200, data)
    for text in f"bytes={SIZE}-", "bytes=-0":
        answer = await http.get("/a.mp4", headers={"range": text})
        assert (answer.status_code, answer.headers["content-range"]) == (416, f"bytes */{SIZE}")
    for text in "bytes=0--1", "bytes=0-":
        answer = await http.get("/empty", headers={"range": text})
        assert (answer.status_code, answer.content) == (200, b"")


async def test_several_ranges_come_as_parts_in_their_order(http, fetcher):
    answer = await http.get("/a.mp4", headers={"range": "bytes=-3,10-70000"})
    head = f"Content-Type: {answer.headers['content-type']}\r\n\r\n".encode()
    parts, data = (
        email.message_from_bytes(head + answer.content).get_payload(),
        fetcher.contents["a.mp4"],
    )
    assert [(part["content-range"], part.get_payload(decode=True)) for part in parts] == [
        (f"bytes {SIZE - 3}-{SIZE - 1}/{SIZE}", data[-3:]),
        (f"bytes 10-70000/{SIZE}", data[10:70001]),
    ]


async def test_conditions(http):
    tag = (await http.head("/a.mp4")).headers["etag"]
    for status, headers in [
        (304, {"if-none-match": f'"x", W/{tag}'}),
        (304, {"if-none-match": "*", "range": "bytes=0-1"}),
        (200, {"if-none-match": '"x"', "if-modified-since": DATE}),
        (304, {"if-modified-since": DATE}),
        (304, {"if-modified-since": "Tuesday, 14-Nov-23 22:13:20 GMT"}),
        (304, {"if-modified-since": "Tue Nov 14 22:13:20 2023"}),
        (200, {"if-modified-since": BEFORE}),
        (200, {"if-modified-since": "yesterday"}),
        (200, {"if-match": f'"x", {tag}', "if-unmodified-since": BEFORE}),
        (200, {"if-match": "*"}),
        (412, {"if-match": f"W/{tag}", "if-none-match": tag}),
        (412, {"if-unmodified-since": BEFORE}),
        (200, {"if-unmodified-since": DATE}),
        (206, {"range": "bytes=0-1", "if-range": tag}),
        (206, {"range": "bytes=0-1", "if-range": DATE}),
        (200, {"range": "bytes=0-1", "if-range": f"W/{tag}"}),
        (200, {"range": f"bytes={SIZE}-", "if-range": AFTER}),
    ]:
        answer = await http.get("/a.mp4", headers=headers)
        assert (answer.status_code, answer.headers["etag"]) == (status, tag), headers


async def test_any_time_of_modification_can_be_served(start):
    http = await start({str(time): described(str(time), b"", time) for time in (-(2**62), 2**62)})
    assert "last-modified" not in (await http.get(f"/{-(2**62)}")).headers
    assert (await http.get(f"/{2**62}")).headers["last-modified"].endswith(" GMT")


async def test_an_index_keeps_names_as_text_and_its_links_lead_to_them(http, fetcher):
    index, tags = await http.get("/odd", follow_redirects=True), []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed(index.text)
    assert {tag for tag, _ in tags} == {"meta", "title", "h1", "ul", "li", "a"}
    up, *links = (index.url.join(attributes["href"]) for tag, attributes in tags if tag == "a")
    found = {(await http.get(link)).content for link in links}
    assert found == {fetcher.contents[f"odd/{name}"] for name in ODD}
    assert 'href="x/"' in (await http.get(up)).text
    assert (await http.get("/site/")).content == fetcher.contents["site/index.html"]


async def test_no_path_leads_out_of_the_library(http):
    for status, path in [
        (200, "//x/./y/../y/z.ts"),
        (400, "/../codedcast-cache.json"),
        (400, "/x/%2e%2e%2F%2e%2e/a.mp4"),
        (404, "/codedcast-cache.spool"),
        (404, "/a.mp4/"),
        (404, "/a.mp4%00%ff"),
        (431, "/" + "a" * 40_000),
    ]:
        reader, writer = await dial(http, path)
        with closing(writer):
            assert int((await reader.readline()).split()[1]) == status, path[:40]
    assert (await http.put("/a.mp4")).status_code == 405


async def test_on_loopback_it_answers_only_to_its_own_names(start):
    http = await start(allow_host=["films.test"])
    for status, host in (200, "localhost:1"), (200, "Films.test"), (403, "rebound.test"):
        assert (await http.head("/a.mp4", headers={"host": host})).status_code == status


async def test_a_password_guards_all_but_the_health_check(start, tmp_path):
    (tmp_path / "password").write_text("pa:ß word\n", encoding="utf-8")
    http = await start(password_file=tmp_path / "password")
    for path in "/a.mp4", "/", "/missing", "/.codedcast/metrics", "/.codedcast/healthz/../../a.mp4":
        for given in {}, {"auth": ("pa:ß word", "")}, {"headers": {"authorization": "Basic !"}}:
            answer = await http.get(path, **given)
            assert answer.status_code == 401 and answer.headers["www-authenticate"].startswith(
                "Basic"
            )
    assert (await http.get("/a.mp4", auth=("anyone", "pa:ß word"))).status_code == 200
    assert (await http.get("/.codedcast/healthz")).json()["status"] == "ok"


@pytest.mark.parametrize(
    ("allowed", "expected"),
    [([], None), (["http://b.test"], None), (["HTTP://a.test:80/"], "http://a.test"), (["*"], "*")],
)
async def test_other_sites_may_read_only_if_asked_for(start, allowed, expected):
    http = await start(allow_origin=allowed)
    for method in "GET", "OPTIONS":
        answer = await http.request(method, "/a.mp4", headers={"origin": "http://a.test"})
        assert answer.headers.get("access-control-allow-origin") == expected
    assert ("Range" in answer.headers.get("access-control-allow-headers", "")) == bool(expected)


async def test_a_miss_with_the_server_away_is_a_503_with_the_cause(start, fetcher):
    fetcher.problem = "connection refused"
    for http in await start({}), await start():
        for headers in {}, {"range": "bytes=0-1,5-6"}:
            answer = await http.get("/a.mp4", headers=headers)
            assert answer.status_code == 503 and "connection refused" in answer.text
    fetcher.cached.add("a.mp4")
    assert (await http.get("/a.mp4")).content == fetcher.contents["a.mp4"]


async def test_an_answer_whose_file_changes_is_cut(http, fetcher):
    fetcher.allowance = 2
    async with http.stream("GET", "/a.mp4") as answer:
        fetcher.gone.add("a.mp4")
        fetcher.send()
        with pytest.raises(httpx.TransportError):
            await answer.aread()
    assert await metric(http, "cut_answers_total") == 1


async def test_readers_are_limited_and_one_that_hangs_up_wants_nothing(http, fetcher, monkeypatch):
    monkeypatch.setattr(limits, "MAX_READERS", 1)
    fetcher.allowance = 0
    _, writer = await dial(http, "/large")
    await until(lambda: fetcher.wants)
    assert (await http.get("/a.mp4")).status_code == 429
    writer.close()
    await until(lambda: not fetcher.wants)
    assert await metric(http, "readers") == 0


async def test_a_reader_that_stops_is_not_fetched_for_and_is_dropped(start, fetcher, monkeypatch):
    monkeypatch.setattr(limits, "STALL_SECONDS", 0.3)
    _, writer = await dial(await start(), "/large")
    with closing(writer):
        await until(lambda: fetcher.sent and not fetcher.wants)
    assert len(fetcher.sent) * CHUNK_BYTES < 3 << 20


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({}, "give --out DIR .* or --listen"),
        ({"listen": "0.0.0.0:80"}, "--password-file, or .* --public"),
        ({"listen": "80", "public": True, "password_file": "p"}, "not both"),
        ({"out": "o", "public": True}, "give --listen too"),
        ({"listen": "::1:80"}, r"\[::1\]:8080"),
        ({"listen": "70000"}, "between 0 and 65535"),
        ({"listen": "80", "allow_origin": ["a.test"]}, "https://player"),
    ],
)
def test_settings_that_cannot_work_say_what_would(tmp_path, given, said):
    with pytest.raises(InputError, match=said):
        settings(tmp_path, **given)


@pytest.mark.parametrize("text", ["", "\n", "one\ntwo\n"])
def test_a_password_file_has_one_line(tmp_path, fetcher, text):
    (tmp_path / "password").write_text(text)
    with pytest.raises(InputError, match="one line"):
        given = settings(tmp_path, listen="0", password_file=tmp_path / "password")
        Gateway(given, fetcher, Catalogue(tmp_path))
