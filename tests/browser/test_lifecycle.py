"""The dashboard from a server's first moment to its end, and with large systems."""

import re
import signal

import pytest
from playwright.sync_api import expect

from tests.browser.looking import assert_legible, shown
from tests.cluster import Cluster, eventually

pytestmark = pytest.mark.slow

TOKEN = "open-sesame"
NO_SERVER = ("status of 401", "net::ERR_")


def test_the_page_asks_for_the_token_waits_for_clients_and_outlives_the_server(visit, tmp_path):
    with Cluster(tmp_path, dict.fromkeys("abc", 101)) as cluster:
        cluster.serve(2, token=TOKEN)
        page = visit(cluster.url, tolerated=NO_SERVER)
        urls = []
        page.on("request", lambda request: urls.append(request.url))
        token, phase = page.get_by_label("Token"), page.locator("#phase")
        expect(token).to_be_focused()
        expect(page.locator("#wrong")).to_be_hidden()
        token.fill("wrong")
        token.press("Enter")
        expect(page.locator("#wrong")).to_be_visible()
        token.fill(TOKEN)
        token.press("Enter")
        expect(shown(page, ".headline")).to_have_text("Waiting for 2 more clients")
        expect(shown(page, ".saving code")).to_contain_text("--token TOKEN")

        cluster.client("one", "1/3", "--token", TOKEN)
        expect(shown(page, ".headline")).to_have_text("Waiting for 1 more client")
        page.reload()
        expect(shown(page, ".client")).to_contain_text("not in a placement")
        cluster.client("two", "2/3", "--token", TOKEN)
        expect(phase).to_have_text("Ready")
        page.get_by_role("button", name="Start a round").click()
        expect(shown(page, ".caption")).to_contain_text("Every file arrived identical")
        cluster.assert_delivered({"one": "a", "two": "b"})
        expect(shown(page, ".loads")).to_contain_text("Round 1 sent more than planned")

        cluster.kill("two")
        expect(shown(page, ".client").last).to_contain_text("away")
        cluster.kill("server")
        expect(page.locator("#gone")).to_contain_text("The server is gone")
        cluster.serve(2, token=TOKEN)
        expect(page.locator("#gone")).to_be_hidden()
        expect(shown(page, ".caption")).to_contain_text("Round 1 sent")
        assert urls and not [url for url in urls if TOKEN in url]
        assert page.context.cookies() == []


def test_a_page_that_lost_one_of_its_scripts_says_so(visit, tmp_path):
    with Cluster(tmp_path, {"a": 101}) as cluster:
        cluster.serve(2)
        page = visit(cluster.url, tolerated=NO_SERVER)
        advice = page.get_by_text("reload it")
        expect(shown(page, ".headline")).to_have_text("Waiting for 2 more clients")
        expect(advice).to_have_count(0)
        page.route("**/live.js", lambda route: route.abort())
        page.reload()
        expect(advice).to_be_visible()


def test_progress_shows_while_caches_fill_and_a_round_is_sent(visit, tmp_path):
    """The rates are so low that neither ends while the test looks."""
    with Cluster(tmp_path, {"a": 4_000_000}) as cluster:
        cluster.serve(2, "--scheme=local", "--placement-rate=20kB/s", "--link-rate=20kB/s")
        cluster.client("full", "1")
        cluster.client("none", "0")
        page = visit(cluster.url)
        expect(shown(page, ".client progress").first).to_have_attribute(
            "value", re.compile(r"0\.\d")
        )
        expect(shown(page, ".client").first).to_contain_text("filling its cache")
        eventually(lambda: any(client["placed"] for client in cluster.status()["clients"]))
        cluster.round({"none": "a"}, wait=False)
        expect(shown(page, ".sending")).to_contain_text(re.compile(r"Round 1: .*KiB of 3\.81 MiB"))
        expect(page.locator("#phase")).to_have_text("Broadcasting")
        page.close()


def run_with_dashboard(cluster, *flags):
    run = cluster.spawn(
        "run",
        *("run", "--dashboard", *flags),
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )

    def address():
        assert run.poll() is None, cluster.log("run")
        return re.search(r"Open (http\S+)", cluster.log("run"))

    return run, eventually(address, "the run's end", timeout=200)[1]


def test_one_of_ten_thousand_files_is_picked_by_name_or_number(visit, tmp_path):
    with Cluster(tmp_path) as cluster:
        system = ("--caches", "0.25,0.5", "--files", 10_000, "--file-size", 64)
        run, url = run_with_dashboard(cluster, *system, "--out", tmp_path / "out")
        page = visit(url)
        first, start = page.get_by_label("File for client-1"), shown(page, "form .primary")
        first.fill("0999")
        expect(page.locator("#library option")).to_have_count(11)
        first.fill("no such file")
        start.click()
        expect(first).to_be_focused()
        first.fill("10000")
        page.get_by_label("File for client-2").fill("file-00077.bin")
        start.click()
        expect(shown(page, ".caption")).to_contain_text("Round 2 sent")
        assert (tmp_path / "out/client-1/file-10000.bin").exists()
        assert (tmp_path / "out/client-2/file-00077.bin").exists()
        page.close()
        run.send_signal(signal.SIGINT)
        assert run.wait(30) == 0


def test_sixty_four_clients_and_thousands_of_pieces_stay_legible(visit, tmp_path):
    with Cluster(tmp_path) as cluster:
        system = ("--caches", ",".join(["1/32"] * 64), "--scheme", "man", "--file-size", 8064)
        run, url = run_with_dashboard(
            cluster, *system, "--files", 64, "--demands", "1,2" + ",-" * 61 + ",3"
        )
        page = visit(url)
        expect(shown(page, ".cut")).to_contain_text("2,016 pieces")
        expect(shown(page, ".client")).to_have_count(64)
        expect(shown(page, ".dots .good")).to_have_count(3)
        expect(shown(page, "button.row")).to_have_count(64)
        expect(shown(page, ".signal")).to_have_count(8)
        assert shown(page, ".cut .slice").count() <= 64
        page.get_by_role("slider", name="Decoding step").press("End")
        expect(shown(page, ".so-far")).to_contain_text("complete")
        expect(shown(page, ".signal.lit")).to_have_count(1)
        shown(page, ".walk select").select_option("client-64")
        shown(page, ".matrix").scroll_into_view_if_needed()
        expect(shown(page, "button.row").last).to_be_in_viewport()
        expect(shown(page, ".cut")).to_be_in_viewport()
        for width in (1440, 320):
            page.set_viewport_size({"width": width, "height": 900})
            assert_legible(page)
            assert page.evaluate("document.body.scrollHeight") < (1500 if width > 320 else 4000)
        page.close()
        run.send_signal(signal.SIGINT)
        assert run.wait(60) == 0
