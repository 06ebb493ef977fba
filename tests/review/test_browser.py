"""The review page in a real browser. Screenshots are left in each test's temporary folder."""

import re
import shutil
import subprocess
import sys
import threading

import psutil
import pytest

from sonarmix.review.desk import Desk
from sonarmix.review.server import open_server
from sonarmix.season.season_file import load_season_file
from tests.camp import salmon

playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
expect = playwright.expect
PATIENCE_MS = 60_000
expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("chromium is not on the PATH")
    with playwright.sync_playwright() as driver:
        flags = ["--no-sandbox", "--disable-gpu", "--disable-background-networking"]
        yield driver.chromium.launch(executable_path=chromium, args=flags)


@pytest.fixture
def visit(browser, tmp_path):
    """Opens an address and signs in. No script may fail, and nothing may be asked of any other address."""
    page, problems = browser.new_page(viewport={"width": 1366, "height": 680}), []
    page.set_default_timeout(PATIENCE_MS)
    page.on("pageerror", lambda error: problems.append(error))

    def open_page(address):
        page.on("request", lambda asked: asked.url.startswith((address, "data:")) or problems.append(asked.url))
        page.goto(address)
        page.fill("#ask input", "ab")
        page.keyboard.press("Enter")
        expect(page.locator("#who")).to_have_text("AB")
        return page

    yield open_page
    page.screenshot(path=tmp_path / "review.png")
    page.close()
    assert problems == []


@pytest.fixture
def page(camp, visit):
    """One file: two salmon side by side, then a third."""
    camp.record(fish=[salmon(8, range_m=4.5), salmon(9, range_m=5.5), salmon(26, 900)], seconds=44)
    camp.update()
    camp.sql("DELETE FROM fish WHERE call != 'counted'")
    with open_server(Desk.of(load_season_file(camp.season)), 0) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield visit(f"http://127.0.0.1:{server.port}/")
        server.shutdown()


def showing(page, fish):
    expect(page.locator("body")).to_have_attribute("data-shown", str(fish["id"] if isinstance(fish, dict) else fish))


def press(page, key, message):
    page.keyboard.press(key)
    expect(page.locator("#message")).to_contain_text(message)


def click(page, selector, across, down):
    box = page.locator(selector).bounding_box()
    page.mouse.click(box["x"] + across * box["width"], box["y"] + down * box["height"])


def test_single_keys_accept_reject_flip_merge_and_undo(camp, page):
    first, second, third = camp.page().queue()
    showing(page, first)
    press(page, "m", "Saved")
    assert len(camp.directions()) == 2
    press(page, "u", "Undone: merge")
    page.locator(".row").first.click()
    showing(page, first)
    press(page, "f", "-1 large")
    page.keyboard.press("a")
    showing(page, second)
    page.keyboard.press("r")
    showing(page, third)
    assert camp.directions() == ["down", "up"]
    press(page, "u", "Undone: reject")
    showing(page, second)
    assert camp.directions() == ["down", "up", "up"]
    page.reload()
    expect(page.locator(".row")).to_have_count(2)


def test_the_clip_loops_with_its_overlays_and_a_body_is_measured_by_clicks(camp, page):
    first = camp.page().queue()[0]
    showing(page, first)
    frame = page.locator("#frame")
    expect(frame).not_to_have_text(frame.inner_text())
    page.keyboard.press("l")
    expect(page.locator("#outcome")).to_contain_text("It was")
    clip = camp.page().get(f"recordings/{first['recording']}/clip?fish={first['id']}&still=0")
    left, right, near, far = clip["window_m"]
    box = page.locator("#fan").bounding_box()
    px_per_m = min(box["width"] / (right - left), box["height"] / (far - near))
    for x_m, y_m in [(-0.3, 4.5), (0.1, 4.8), (0.3, 4.8)]:
        click(
            page, "#fan", 0.5 + x_m * px_per_m / box["width"], 0.5 - (y_m - (near + far) / 2) * px_per_m / box["height"]
        )
    press(page, "Enter", "Saved")
    assert camp.tracked().fish.query("measured_by == 'person'")["sonar_mm"].item() == pytest.approx(700, abs=15)

    def drawn():
        return page.evaluate("document.querySelector('#fan').toDataURL()")

    for key, button in (("t", "#overlay"), ("b", "#background")):
        before = drawn()
        page.keyboard.press(key)
        expect(page.locator(button)).to_have_attribute("aria-pressed", "false")
        assert drawn() != before


def test_an_audit_adds_a_missed_fish_from_the_echogram_and_a_file_is_marked_no_count(camp, page):
    page.get_by_role("tab", name="Audit").click()
    page.locator("#finish-audit").click()
    expect(page.locator("#message")).to_contain_text("3 left")
    for fish in camp.page().counted():
        showing(page, fish)
        page.keyboard.press("a")
    showing(page, "none")
    click(page, "#echogram", 38 / 44, 0.25)
    showing(page, "spot")
    press(page, "d", "-1 unmeasured")
    added = camp.tracked().fish.iloc[-1]
    assert (added["range_m"], added["time"].second) == (pytest.approx(6, abs=0.1), pytest.approx(38, abs=1))
    page.locator("#finish-audit").click()
    expect(page.locator("#message")).to_contain_text("audit of that file is saved")
    assert camp.tracked().audit[["found", "false", "missed"]].to_numpy().tolist() == [[3, 0, 1]]

    page.get_by_role("tab", name="Files").click()
    page.locator("#no-count").click()
    page.fill("#ask input", "<b>weed</b>")
    page.keyboard.press("Enter")
    expect(page.locator("#file-state")).to_have_text("no count: <b>weed</b>")
    assert camp.tracked().spans.empty


def test_the_command_serves_on_loopback_and_an_edit_that_fails_says_so(camp, visit):
    camp.record(fish=[salmon()])
    camp.update()
    command = [sys.executable, "-m", "sonarmix", "review", camp.season, "--no-browser", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            address = re.search(r"http://\S+", process.stdout.readline())[0]
            listening = [
                one.laddr.ip for one in psutil.Process(process.pid).net_connections() if one.status == "LISTEN"
            ]
            assert listening == ["127.0.0.1"]
            page = visit(address)
            showing(page, camp.page().queue()[0])
        finally:
            process.kill()
    press(page, "r", "Not saved")
    assert camp.directions() == ["up"]
