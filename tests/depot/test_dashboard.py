"""Each view and action, in a real browser. Any console error fails a test."""

import csv
import io
import json
import re
import time

import numpy as np
import pytest
from playwright.sync_api import expect

from depot.store.database import Database
from depot.web import accounts
from edge.messages import message_of, rfc3339
from tests.support.depot import HOSTILE, depot_thread, publish, status
from tests.support.programs import wait_until

expect.set_options(timeout=30_000)
PHONE = {"width": 360, "height": 740}


def traces(page, plot):
    page.wait_for_selector(f"#{plot} svg")
    return page.eval_on_selector(f"#{plot}", "plot => plot.data.map(each => each.name)")


def upload(page, text, button):
    file = {"name": "survey.csv", "mimeType": "text/csv", "buffer": text.encode()}
    page.get_by_label("File").set_input_files(file)
    page.get_by_role("button", name=button).click()


def test_the_fleet_is_kept_current_and_leads_to_a_train_by_keyboard(depot, page):
    page.goto(depot.url)
    row = page.get_by_role("row", name=re.compile("^emu"))
    expect(row).to_contain_text(re.compile(r"Online.*3 of 3 working\s+90", re.S))
    for _ in range(30):
        page.keyboard.press("Tab")
        if page.evaluate("document.activeElement.textContent") == "emu":
            break
    publish(depot.broker, [message_of(status(sensors_failed=["bogie_left"], backlog=1234))])
    expect(row).to_contain_text(re.compile("Failed: bogie_left.*1,234", re.S))
    page.keyboard.press("Enter")  # The focus has outlasted the update.
    expect(page.get_by_role("heading", level=1)).to_have_text("Train emu")
    assert traces(page, "ride1") == ["95 % forecast", "Measured", "Change"]
    assert traces(page, "ride2") == ["Vertical"]


def test_the_table_stays_put_while_the_map_is_on_its_way(depot, page):
    held = []
    page.route("**/plotly.min.js", lambda request: held.append(request))
    page.goto(f"{depot.url}track", wait_until="domcontentloaded")
    wait_until(lambda: page.wait_for_timeout(20) or held)
    before = page.locator("#worst").bounding_box()
    held[0].continue_()
    assert traces(page, "map")
    assert page.locator("#worst").bounding_box()["y"] == before["y"]


def test_the_track_is_ranked_mapped_filtered_and_opened_from_the_map(depot, page):
    page.goto(f"{depot.url}track")
    expect(page.locator("tbody th").first).to_contain_text(re.compile("main:000900.*Defect", re.S))
    assert {"Train", "Isolated defect"} <= set(traces(page, "map"))
    expect(page.get_by_role("listitem")).to_have_text("main:000900: A dip of 12 mm.")
    marks = page.eval_on_selector("#map", "map => map.data.map(each => each.marker.symbol)")
    assert len(set(marks)) == len(marks)

    page.get_by_label("Line").select_option("main")
    page.get_by_label("Map shows").select_option("class")
    page.get_by_role("button", name="Show").click()
    expect(page.locator("tbody th")).to_have_count(10)
    assert "Class D" in traces(page, "map")
    with page.expect_response(re.compile(r"/map\?.*box=")):
        page.locator("[data-title='Zoom in']").click()
    with page.expect_response(lambda answer: "/map?" in answer.url and "box=" not in answer.url):
        page.locator("[data-title='Whole network']").click()
    with page.expect_download() as download:
        page.get_by_role("link", name="GeoJSON").click()
    features = json.loads(download.value.path().read_text())["features"]
    assert (len(features), features[0]["geometry"]["coordinates"][0]) == (10, 8.009)

    points = page.locator("#map .scatterlayer .trace")
    points.nth(points.count() - 2).locator(".point").click(force=True)
    expect(page.get_by_role("heading", level=1)).to_have_text("Segment main:000900")
    assert {"95 %", "state", "forecast", "pass, as read", "limit"} <= set(traces(page, "top6"))
    assert traces(page, "rails1") == ["Left, peak", "Left, sd"]
    page.locator(".banner").get_by_role("link", name="A dip of 12 mm.").click()
    assert traces(page, "evidence1") == ["Left"]
    expect(page.locator("#evidence1")).to_contain_text("Alert limit")


def test_inspections_are_uploaded_and_tamping_is_recorded_and_removed(depot, page):
    today = rfc3339(time.time(), 0)
    page.goto(f"{depot.url}data")
    upload(
        page, f"time;segment;source;top6_mm;align10_mm\n{today};main:000300;trc;8,5;2,5\n", "Upload"
    )
    expect(page.locator("main")).to_contain_text("1 observations of 1 segments")
    page.goto(f"{depot.url}segment?name=main:000300")
    expect(page.locator(".tiles")).to_contain_text("8.5")

    page.get_by_label("Tamped on").fill(rfc3339(time.time(), -86_400)[:10])
    page.get_by_role("button", name="Record tamping").click()
    expect(page.locator("#works")).to_contain_text("Tamping")
    assert {"recording car", "tamping"} <= set(traces(page, "top6"))
    page.on("dialog", lambda dialog: dialog.accept())
    for left in 1, 0:
        page.get_by_role("button", name="Remove").first.click()
        expect(page.get_by_role("button", name="Remove")).to_have_count(left)

    page.goto(f"{depot.url}data")
    upload(
        page, "time,segment,source,top6_mm,align10_mm\n2026-01-01,main:000300,car,1,1\n", "Upload"
    )
    expect(page.get_by_role("alert")).to_contain_text("survey.csv, line 2")
    assert "400" in page.errors.pop()


def test_an_alarm_is_found_opened_with_its_evidence_and_acknowledged(depot, page):
    page.goto(f"{depot.url}alarms")
    expect(page.locator("tbody tr")).to_have_count(5)
    page.get_by_label("Type").select_option("change")
    page.get_by_label("Words").fill("worsened")
    page.keyboard.press("Enter")
    expect(page.locator("tbody tr")).to_have_count(1)
    page.get_by_role("link", name="The ride has worsened.").click()
    assert traces(page, "evidence1") == ["95 % forecast", "Measured", "Change"]
    page.get_by_label("Note").fill("Dampers ordered")
    page.keyboard.press("Enter")
    expect(page.locator("#summary")).to_contain_text(
        re.compile("Acknowledged.*Dampers ordered", re.S)
    )
    page.goto(f"{depot.url}alarms")
    expect(page.locator("tbody tr")).to_have_count(4)
    page.get_by_role("link", name="has a flat").click()
    assert len(traces(page, "evidence1")) == 2


def test_a_faulty_circuit_is_shown_and_its_repair_declared(depot, page):
    page.goto(f"{depot.url}circuits")
    expect(page.locator("tbody tr").first).to_contain_text(re.compile("A1.*✖", re.S))
    page.get_by_role("link", name="A1").click()
    assert "Failure" in traces(page, "section1-1")
    page.on("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Declare repair").click()
    expect(page.locator("#repairs")).to_contain_text(re.compile(r"\d{4}-\d\d-\d\d"))


def test_a_settlement_series_is_uploaded_and_forecast(depot, page):
    page.goto(f"{depot.url}settlement")
    page.get_by_label("Site").fill(HOSTILE)
    page.get_by_label("Limit, strain").fill("0.0125")
    rows = "".join(f"{n:.0f},{0.0014 * np.log(n) - 0.005:.5f}\n" for n in np.geomspace(1e3, 6e4, 5))
    upload(page, f"cycles,strain\n{rows}", "Upload and forecast")
    page.get_by_role("link", name="See").click()
    expect(page.locator("main")).to_contain_text("The median end of life is")
    assert traces(page, "section2-1")


def test_hostile_names_stay_text_on_every_page_and_a_phone_needs_no_sideways_scrolling(depot, page):
    page.set_viewport_size(PHONE)
    page.on("dialog", lambda dialog: page.errors.append("a script ran"))
    page.goto(depot.url)
    for step in (
        lambda: None,
        lambda: page.get_by_role("link", name=HOSTILE).click(),
        lambda: page.get_by_role("link", name=HOSTILE).click(),
        lambda: page.get_by_role("link", name="Alarms", exact=True).click(),
        lambda: page.get_by_role("link", name="Data").click(),
        lambda: page.get_by_role("link", name="Track").click() or traces(page, "map"),
        lambda: page.get_by_role("link", name=f"{HOSTILE}:000100").click() or traces(page, "top6"),
    ):
        step()
        page.wait_for_load_state()  # Until then, the style sheet may be missing.
        expect(page.locator("main")).to_contain_text(HOSTILE)
        assert page.locator("img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"], page.url
    for name, column in ("segments", "line"), ("alarms", "message"), ("observations", "unit"):
        rows = csv.DictReader(
            io.StringIO(depot.ask(f"api/v1/export/{name}.csv")[1].lstrip("\ufeff"))
        )
        assert f"'{HOSTILE}" in {row[column] for row in rows}


def test_a_login_then_empty_pages_then_a_depot_that_has_gone(make_depot, page):
    config = make_depot(calibrated=False, require_login=True)
    with Database(config.depot.database) as database:
        accounts.set_password(database, "ada", "correct horse")
    with depot_thread(config) as depot:
        page.goto(f"{depot.url}track")
        for password in "wrong", "correct horse":
            page.get_by_label("Name").fill("ada")
            page.get_by_label("Password").fill(password)
            page.keyboard.press("Enter")
            page.wait_for_load_state()
        expect(page.locator("main")).to_contain_text("No track has been measured yet")
        assert "401" in page.errors.pop()
        for name, words in (
            ("Alarms", "No open alarm"),
            ("Circuits", "No track circuits are set up"),
            ("Settlement", "No site has measurements"),
            ("Fleet", f"--broker {depot.broker}"),
        ):
            page.get_by_role("link", name=name, exact=True).click()
            expect(page.locator("main")).to_contain_text(words)
        other = page.context.new_page()
        other.goto(depot.url)
        assert page.errors == []
        depot.stop()
        expect(page.get_by_role("alert")).to_contain_text("The depot does not answer")
        page.close()
        page.errors.clear()


@pytest.mark.parametrize("path", ["segment?name=none", "train?name=none", "alarms/99", "nowhere"])
def test_what_does_not_exist_says_so(depot, path):
    code, text = depot.ask(path)
    assert (code, "There is no " in text) == (404, True)
