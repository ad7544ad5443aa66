import gzip
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from codedcast.demand.catalogue import read_catalogue
from codedcast.demand.popularity import file_weights
from codedcast.demand.sources import readings
from codedcast.demand.trace import read_trace
from codedcast.errors import InputError
from codedcast_cli.main import execute

FILES = ("news/a b.mp4", "manual.pdf", "Übung/index.html")
CLIENTS = ("client-1", "client-2")
# Seconds after 20:15, host, request, status and bytes.
REQUESTS = [
    (0, "10.0.0.9", "GET /favicon.ico", 200, 318),
    (50, "10.0.0.1", "GET /news/a%20b.mp4?t=3", 206, 4000),
    (55, "2001:db8::2", "GET /manual.pdf", 200, 2400),
    (56, "2001:db8::2", "HEAD /news/a%20b.mp4", 200, 0),
    (57, "10.0.0.1", "GET /manual.pdf", 304, 0),
    (58, "10.0.0.1", "GET /manual.pdf", 404, 153),
    (70, "10.0.0.3", "GET /%C3%9Cbung/", 200, 900),
    (200, "10.0.0.1", "GET /news/a%20b.mp4", 206, 3000),
    (300, "10.0.0.1", "GET /manual.pdf", 200, 2400),
    (301, "10.0.0.1", "GET /manual.pdf", 206, 1000),
    (900, "10.0.0.1", "GET /news/a%20b.mp4", 206, 500),
]
ROUNDS = [((0, 2), (1,)), ((1,), ()), ((0,), ())]


def common(after=""):
    return "".join(
        f"{host} - - [01/Mar/2024:20:{15 + s // 60}:{s % 60:02} +0100] "
        f'"{request} HTTP/1.1" {status} {size or "-"}{after}\n'
        for s, host, request, status, size in REQUESTS
    )


def squid():
    return "".join(
        f"{1709320500 + s}.123    120 {host} TCP_MISS/{status} {size} "
        f"{request.replace(' ', ' http://Films.example.org')} - HIER_DIRECT/192.0.2.1 video/mp4\n"
        for s, host, request, status, size in REQUESTS
    )


def prefixed(start):
    return "".join(f"{start}{line}\n" for line in common().splitlines())


LOGS = {
    "common": common(),
    "combined": common(' "https://example.org/?q=\\"a\\"" "Mozilla/5.0 (X11; Linux)"'),
    "more fields": common(' "-" "curl/8.0" "203.0.113.7" 0.004'),
    "a virtual host": prefixed("films.example.org:443 "),
    "through syslog": prefixed("Mar  1 20:15:00 web nginx[17]: "),
    "a user": common().replace("- - [", "- Ann Lee ["),
    "nginx's escapes": common().replace("%C3%9C", "\\xC3\\x9C"),
    "another zone": common().replace(":20:30:00 +0100", ":12:30:00 -0700"),
    "under a folder": common().replace(" /", " /media/v2/"),
    "a cut first line": 'ozilla/5.0"\n' + common(),
    "Squid": squid(),
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "access.log"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize("form", LOGS)
def test_a_log_is_a_trace_and_a_popularity(saved, form):
    path = saved(LOGS[form])
    assert read_trace(path, CLIENTS, FILES)[0] == ROUNDS
    assert file_weights(str(path), FILES)[0] == (2, 2, 1)


def test_notes_count_what_is_left_out(saved):
    junk = '10.0.0.7 - - [01/Mar/2024:20:31:00 +0100] "\\x16\\x03" 400 0\n\nrestarting\n'
    notes = " | ".join(read_trace(saved(common() + junk), CLIENTS, FILES)[1])
    assert "1 line in another format, at or after line 13" in notes
    assert "2 not GET, 1 status 304, 1 status 404" in notes
    assert "1 request outside the library, such as '/favicon.ico'" in notes
    assert "its 3 hosts share the caches in turn, from '10.0.0.1'" in notes


def test_a_stray_byte_and_gzip_do_no_harm(saved):
    content = gzip.compress(common(' "-" "Caf\xe9"').encode("latin-1"))
    assert read_trace(saved(content), CLIENTS, FILES)[0] == ROUNDS
    assert len(list(readings(saved(content), "the log", [], type))) == 1


@pytest.mark.parametrize(("form", "host"), [("common", ""), ("Squid", "films.example.org/")])
def test_a_log_shows_a_catalogue_that_its_own_requests_fit(saved, form, host):
    catalogue = read_catalogue(path := saved(LOGS[form]))
    names = ("news/a b.mp4", "manual.pdf", "favicon.ico", "Übung/index.html")
    assert catalogue.names == tuple(host + name for name in names)
    # The film's ranges add up. The manual came whole twice, so its range adds nothing.
    assert (catalogue.sizes, catalogue.weights) == ((7000, 2400, 318, 900), (2, 2, 1, 1))
    assert "the size of 1 file is a sum of ranges" in catalogue.notes[1]
    rounds, notes, _ = read_trace(path, CLIENTS, catalogue.names)
    assert sum(map(len, sum(rounds, ()))) == 6 and "outside" not in " ".join(notes)


def test_names_that_no_library_can_have_are_left_out(saved):
    line = '::1 - - [01/Mar/2024:20:15:00 +0000] "GET {} HTTP/1.1" 200 5\n'.format
    catalogue = read_catalogue(saved("".join(map(line, ["/a", "/a/b", "/%2e%2e/c", "/d%00"]))))
    assert catalogue.names == ("a/b",) and "leaves out 3 names" in catalogue.notes[-1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (common().replace("01/Mar", "31/Feb"), "line 1: there is no such time as 31/Feb"),
        (common().replace(" /", " /x"), "line 1: the library has no file '/xfavicon.ico'.*no row"),
        (common().replace("GET", "PUT"), "no line of this log fetched a file"),
    ],
)
def test_a_log_of_no_use_is_refused_with_the_cause(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_trace(saved(text), CLIENTS, FILES)


@given(place=st.integers(0, len(common())), cut=st.integers(0, 9), junk=st.binary(max_size=4))
def test_any_damage_gives_a_result_or_one_line(tmp_path_factory, place, cut, junk):
    data, path = common().encode(), tmp_path_factory.getbasetemp() / "damaged.log"
    path.write_bytes(data[:place] + junk + data[place + cut :])
    try:
        assert read_trace(path, CLIENTS, read_catalogue(path).names)[0]
    except InputError as error:
        assert "damaged.log" in str(error) and "\n" not in str(error)


def test_plan_answers_from_a_log_alone(saved, capsys):
    assert execute(["plan", "--caches", "0.2,0.4", "--trace", str(saved(common())), "--json"]) == 0
    plan = json.loads(capsys.readouterr().out)
    assert (plan["files"], plan["file_bytes"]) == (4, 7000)
    assert any("it is a log, and shows 4 files" in note for note in plan["notes"])
