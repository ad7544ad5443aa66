"""The dashboard on a real server with three real clients."""

import re

import pytest
from playwright.sync_api import expect

from codedcast.constructions.registry import SCHEME_NAMES
from tests.browser.looking import MARKUP_CLIENT, MARKUP_FILE, assert_legible, shown, tab_to
from tests.cluster import Cluster

TV = "tv" + "W" * 58
CACHES = {MARKUP_CLIENT: "0.05", "__proto__": "0.15", TV: "0.45"}
FILES = dict.fromkeys((MARKUP_FILE, "b.bin", "c.bin", "d.bin"), 60_000)
DIFFERENT = dict(zip(CACHES, FILES, strict=False))


@pytest.fixture(autouse=True)
def cluster(tmp_path):
    """With autouse it is made first, and so outlasts the pages that poll it."""
    with Cluster(tmp_path, FILES) as cluster:
        cluster.start(CACHES)
        yield cluster


@pytest.fixture
def played(cluster):
    return cluster.round(DIFFERENT)


def test_one_screen_says_why_the_broadcast_was_shorter(visit, cluster, played):
    page = visit(cluster.url)
    expect(shown(page, ".headline")).to_contain_text("43% shorter than the 3 files")
    expect(shown(page, ".total b")).to_have_text(["3.00", "2.85", "1.98", "1.72"])
    expect(shown(page, ".caption")).to_contain_text(
        f"Round {played['id']} sent 100.59 KiB instead of 175.78 KiB"
    )
    expect(shown(page, ".overhearing .name")).to_have_text(TV)
    expect(shown(page, ".overhearing .chip")).to_have_text(["A 3c", "B 3c", "σ2 3c", "C 3c"])
    expect(shown(page, ".overlaying .name")).to_have_text(["__proto__", TV])
    expect(shown(page, ".notation")).to_contain_text("A 2b is piece 2b of file A")
    expect(shown(page, ".saving")).to_be_in_viewport(ratio=0.99)
    expect(shown(page, ".levels b")).to_have_text(["3.000", "2.100", "1.717", "1.717", "1.717"])
    expect(shown(page, ".cut .slice")).to_have_count(7)
    expect(shown(page, ".matrix .fill.plain")).to_have_count(3)
    expect(shown(page, ".matrix .fill.coded")).to_have_count(5)
    expect(shown(page, ".signal .size")).to_have_text(["0.85", "0.60", "0.05", "0.05", "0.17"])
    expect(shown(page, ".signal .lane")).to_have_count(8)
    expect(shown(page, ".verdict")).to_contain_text(["✓ identical"] * 3)
    expect(shown(page, ".verdict .count")).to_have_text(["103,000 B"] * 3)

    asked, sent = (shown(page, f".{kind}-stage .block") for kind in ("asked", "sent"))
    width = "blocks => blocks.reduce((sum, b) => sum + b.getBoundingClientRect().width, 0)"
    ratio = sent.evaluate_all(width) / asked.evaluate_all(width)
    assert ratio == pytest.approx(played["load"] / 3, abs=0.002)

    expect(shown(page, ".client .who .name").first).to_have_text(MARKUP_CLIENT)
    expect(shown(page, ".verdict .name").first).to_have_text(MARKUP_FILE)
    shown(page, "button.row").first.click()
    expect(shown(page, ".told")).to_contain_text(f"{MARKUP_CLIENT} wants A {MARKUP_FILE}")
    assert page.locator("main :is(script, img)").count() == 0


def test_the_keyboard_steps_through_a_decoding(visit, cluster, played):
    page = visit(cluster.url)
    expect(shown(page, ".counter")).to_have_text("0 of 7")
    row = shown(page, "button.row").nth(1)
    tab_to(page, row)
    page.keyboard.press("Enter")
    expect(shown(page, ".told")).to_contain_text("__proto__ wants")
    expect(row).to_be_focused()
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    page.locator("#skip").press("Enter")
    expect(page.get_by_role("combobox", name="Client to follow")).to_be_focused()

    tab_to(page, page.get_by_role("button", name="Next"))
    page.keyboard.press("Enter")
    expect(shown(page, ".told")).to_contain_text("Signal 1 carries another file")
    tab_to(page, page.get_by_role("button", name="by signals 1 and 2"))
    page.keyboard.press("Enter")
    expect(shown(page, ".told")).to_contain_text("signals 1 and 2 fills the 2 holes")
    expect(shown(page, ".told .chip")).to_have_text(["σ2 3c", "A 3c", "B 3c", "C 3c"])
    expect(shown(page, ".signal.lit .number")).to_have_text(["1", "2"])
    expect(shown(page, ".matrix .lit")).to_have_attribute("title", "piece 3c: 60% of a file")

    page.get_by_role("slider", name="Decoding step").press("End")
    expect(shown(page, ".so-far")).to_contain_text("complete")
    expect(shown(page, ".file .fill")).to_have_count(7)
    expect(page.get_by_role("button", name="Next")).to_be_disabled()


def test_picked_demands_are_previewed_sent_and_kept_in_the_history(visit, cluster, played):
    page = visit(cluster.url)
    expect(shown(page, ".caption")).to_contain_text(f"Round {played['id']} sent")
    page.get_by_label(f"File for {MARKUP_CLIENT}").select_option("nothing")
    page.get_by_label("File for __proto__").select_option(MARKUP_FILE)
    page.get_by_label("File for tv").select_option("d.bin")
    expect(shown(page, ".caption")).to_contain_text("A preview")
    assert cluster.status()["last_round"] == played["id"]

    page.get_by_role("button", name="Start a round").press("Enter")
    expect(shown(page, ".caption")).to_contain_text(f"Round {played['id'] + 1} sent")
    cluster.assert_delivered({"__proto__": MARKUP_FILE, TV: "d.bin"})
    load = cluster.get(f"/rounds/{played['id'] + 1}")["load"]
    expect(shown(page, ".total b").last).to_have_text(f"{load:.2f}")
    expect(shown(page, ".verdict b")).to_have_text(["idle", "✓ identical", "✓ identical"])

    elsewhere = cluster.round(dict.fromkeys(CACHES, "c.bin"))
    expect(shown(page, ".caption")).to_contain_text(f"Round {elsewhere['id']} sent")
    expect(shown(page, ".loads")).to_contain_text("easier than the worst")
    page.get_by_role("button", name=f"Round {played['id']} sent").click()
    expect(shown(page, ".headline")).to_contain_text("43% shorter")
    expect(page.get_by_label("File for tv")).to_have_value("c.bin")

    for name in CACHES:
        page.get_by_label(f"File for {name}").select_option("nothing")
    expect(shown(page, ".headline")).to_contain_text("Nobody asks")
    page.get_by_role("button", name="Start a round").click()
    expect(shown(page, "form > .problem")).to_contain_text("at least one client")


def test_sliders_change_the_scheme_and_not_the_system(visit, cluster):
    page = visit(f"{cluster.url}/#what-if", tolerated=["status of 422"])
    expect(shown(page, ".levels b")).to_have_text(["3.000", "2.100", "1.717", "1.717"])
    for number, percent in enumerate((40, 50, 70), 1):
        page.get_by_label(f"Cache {number}").fill(str(percent))
    expect(shown(page, ".matrix .who > small")).to_have_text(["40%", "50%", "70%"])
    planned = cluster.post("/dashboard/what-if", {"percents": [40, 50, 70], "files": 4})
    expect(shown(page, ".planned b")).to_have_text(f"{planned['planned_load']:.3f}")

    page.get_by_label("Files, N").press("End")
    expect(shown(page, ".caches")).to_contain_text("10,000 files")
    page.get_by_role("button", name="Add a client").click()
    expect(shown(page, "button.row")).to_have_count(4)
    expect(shown(page, "code")).to_have_text(
        "codedcast plan --caches 0.4,0.5,0.7,0.7 --files 10000"
    )
    page.get_by_label("Scheme").select_option("paper")
    expect(shown(page, ".saving")).to_contain_text(re.compile("no plan for this.*auto"))
    page.get_by_label("Scheme").select_option("none")
    expect(shown(page, ".headline")).to_have_text(
        "The broadcast is as long as the 4 files it delivers"
    )
    assert cluster.status()["placement"]["id"] == 1


def test_what_if_keeps_its_settings_in_the_address_and_takes_fractions(visit, cluster, played):
    address = f"{cluster.url}/#what-if?caches=1/3,1/3,%s&files=17&scheme=man"
    page = visit(address % "0.5", tolerated=["status of 422"])
    expect(shown(page, ".matrix .who > small")).to_have_text(["33%", "33%", "50%"])
    expect(page.get_by_label("Cache 1")).to_have_value("33")
    offered = [name for name in SCHEME_NAMES if name != "scatter"]
    expect(page.get_by_label("Scheme").locator("option")).to_have_text(offered)
    page.get_by_label("Share of client 3").fill("1 / 3")
    page.keyboard.press("Enter")
    expect(page).to_have_url(address % "1/3")
    page.reload()
    expect(shown(page, ".planned b")).to_have_text("1.000")
    expect(shown(page, "code")).to_have_text(
        "codedcast plan --caches 1/3,1/3,1/3 --files 17 --scheme man"
    )
    for view in ("Live", "What if"):
        page.get_by_role("link", name=view).click()
    expect(page).to_have_url(address % "1/3")

    page.goto(address % "$(date)<b>")
    expect(shown(page, ".saving")).to_contain_text("cache 3 is '$(date)<b>'")
    expect(shown(page, "code")).to_be_hidden()


def test_a_linear_scheme_and_an_ordinary_cache_are_drawn(visit, cluster, played):
    page = visit(f"{cluster.url}/#what-if?caches=1/6,1/6,1/6&files=2&scheme=tian-chen")
    expect(shown(page, ".planned b")).to_have_text("1.333")
    expect(shown(page, ".matrix .formula")).to_have_count(3)
    expect(shown(page, ".signal")).to_have_count(4)
    shown(page, ".walk").get_by_role("slider").press("End")
    expect(shown(page, ".told")).to_contain_text("A weighted sum of")
    expect(shown(page, ".so-far small")).to_have_text("complete")
    assert_legible(page)

    page.goto(f"{cluster.url}/#what-if?caches=0,0.5&files=4&scheme=popular")
    expect(shown(page, "button.row").last).to_contain_text("keeps 2 files whole")
    page.get_by_role("button", name="Next").click()
    expect(shown(page, ".told")).to_contain_text("is its file, as it is")
    assert_legible(page)


def test_it_is_legible_at_every_width_in_both_themes(visit, cluster, played):
    page = visit(cluster.url, theme="dark")
    shown(page, ".unlocks button").last.click()
    grounds = []
    for _ in range(2):
        grounds.append(page.evaluate("getComputedStyle(document.body).backgroundColor"))
        for width in (320, 800, 1000, 1440):
            page.set_viewport_size({"width": width, "height": 900})
            assert_legible(page)
        page.get_by_label("Switch between light and dark").click()
    dark, light = (int(re.search(r"\d+", ground)[0]) for ground in grounds)
    assert dark < 50 and light > 200
