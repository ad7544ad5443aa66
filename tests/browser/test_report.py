"""A report, opened from the disk after its server has gone."""

import json

from playwright.sync_api import expect

from tests.browser.looking import MARKUP_CLIENT, MARKUP_FILE, assert_legible, shown
from tests.cluster import codedcast, write_library


def test_a_report_draws_its_rounds_with_nothing_but_itself(visit, tmp_path):
    write_library(tmp_path / "films", dict.fromkeys((MARKUP_FILE, "b", "c", "d"), 60_000))
    caches = {MARKUP_CLIENT: 0.05, "phone": 0.15, "tv": 0.45}
    clients = (f"[[clients]]\nname = {json.dumps(n)}\ncache = {c}\n" for n, c in caches.items())
    (tmp_path / "s.toml").write_text("".join(clients))
    flags = ("--library", "films", "--demands", "1,2,3", "--demands=-,-,4", "--report", "r.html")
    done = codedcast("run", "s.toml", *flags, cwd=tmp_path)
    assert done.returncode == 0, done.stderr

    page = visit((tmp_path / "r.html").as_uri())
    expect(shown(page, ".total b")).to_have_text(["3.00", "2.85", "1.98", "1.72"])
    expect(shown(page, ".verdict .name").first).to_have_text(MARKUP_FILE)
    expect(page.locator("td").first).to_have_text(MARKUP_CLIENT)
    assert page.locator("main :is(script, img)").count() == 0
    page.get_by_role("button", name="by signals 1 and 2").click()
    expect(shown(page, ".signal.lit .number")).to_have_text(["1", "2"])
    expect(shown(page, ".matrix .lit")).to_have_css("outline-style", "solid")
    for width in (320, 1440):
        page.set_viewport_size({"width": width, "height": 900})
        assert_legible(page)

    page.get_by_role("button", name="Round 2 sent").click()
    expect(shown(page, ".verdict b")).to_have_text(["idle", "idle", "✓ identical"])
    expect(shown(page, ".total b").last).to_have_text("0.95")


def test_with_unequal_files_a_round_is_set_beside_the_files_it_asked_for(visit, tmp_path):
    write_library(tmp_path / "films", {"a": 50_000, "b": 2000, "c": 2000, "d": 2000})
    done = codedcast("run", "--library", "films", "--report", "r.html", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    page = visit((tmp_path / "r.html").as_uri())
    expect(shown(page, ".levels .bare b")).to_have_text("3.000")
    expect(shown(page, ".loads")).to_contain_text("With no caches, round 1 would need 1.080.")
