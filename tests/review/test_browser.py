"""The review page in a real browser. Screenshots are left in each test's temporary folder."""

import re
import shutil
import subprocess
import sys
import threading
from contextlib import ExitStack
from functools import partial

import psutil
import pytest

from sonarmix import open_recording
from sonarmix.review.desk import Desk
from sonarmix.review.morning import Morning
from sonarmix.review.server import address_of, open_server
from sonarmix.review.viewer import viewing
from sonarmix.season.season_file import load_season_file
from sonarmix.tracking import TrackSettings
from tests.camp import salmon
from tests.paper_camp import at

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
    """Opens an address in a new tab, signed in. No script may fail, and nothing may be asked of any other address."""
    context, problems = browser.new_context(viewport={"width": 1366, "height": 680}), []
    context.set_default_timeout(PATIENCE_MS)
    context.grant_permissions(["clipboard-read", "clipboard-write"])

    def open_page(address, place="#tab=queue", initials="AB"):
        page = context.new_page()
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda asked: asked.url.startswith((address, "data:")) or problems.append(asked.url))
        if initials:
            page.add_init_script(f"sessionStorage.setItem('initials', '{initials}')")
        page.goto(address + place)
        return page

    yield open_page
    context.pages[-1].screenshot(path=tmp_path / "review.png")
    context.close()
    assert problems == []


@pytest.fixture
def serve():
    """Serves a desk, a morning or a viewer, and gives the address."""
    with ExitStack() as stack:

        def start(host):
            server = stack.enter_context(open_server(host, 0))
            threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
            stack.callback(server.shutdown)
            return address_of(server)

        yield start


def desk_of(camp):
    return Desk.of(load_season_file(camp.season))


@pytest.fixture
def page(camp, serve, visit):
    """One file: two salmon side by side, then a third."""
    camp.record(fish=[salmon(8, range_m=4.5), salmon(9, range_m=5.5), salmon(26, 900)], seconds=44)
    camp.update()
    camp.sql("DELETE FROM fish WHERE call != 'counted'")
    return visit(serve(desk_of(camp)))


@pytest.fixture
def address(paper, serve):
    """The page of one scripted file, whose salmon #1 to #4 are all neighbours."""
    paper.file("north", at(), up=4)
    paper.update()
    return serve(desk_of(paper))


def showing(page, fish):
    expect(page.locator("body")).to_have_attribute("data-shown", str(fish["id"] if isinstance(fish, dict) else fish))


def press(page, key, message):
    page.keyboard.press(key)
    says(page, message)


def look(page):
    """Take longer than a double tap."""
    page.wait_for_timeout(300)


def edits(camp):
    return [action for (action,) in camp.sql("SELECT action FROM edits WHERE undone_by IS NULL")]


def says(page, message):
    expect(page.locator("#message")).to_contain_text(message)


def click(page, selector, across, down):
    box = page.locator(selector).bounding_box()
    page.mouse.click(box["x"] + across * box["width"], box["y"] + down * box["height"])


def click_water(page, clip, points_m):
    left, right, near, far = clip["window_m"]
    box = page.locator("#fan").bounding_box()
    px_per_m = min(box["width"] / (right - left), box["height"] / (far - near))
    for x_m, y_m in points_m:
        across, down = x_m * px_per_m / box["width"], (y_m - (near + far) / 2) * px_per_m / box["height"]
        click(page, "#fan", 0.5 + across, 0.5 - down)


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
    click_water(page, clip, [(-0.3, 4.5), (0.1, 4.8), (0.3, 4.8)])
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
    expect(page.locator("#list")).to_contain_text("drawn at random")
    expect(page.locator(".row.current")).to_be_visible()
    look(page)
    page.locator("#finish-audit").click()
    expect(page.locator("#message")).to_contain_text("3 left")
    for fish in camp.page().counted():
        showing(page, fish)
        look(page)
        page.keyboard.press("a")
    showing(page, "none")
    click(page, "#echogram", 38 / 44, 0.25)
    showing(page, "spot")
    press(page, "d", "-1 unmeasured")
    added = camp.tracked().fish.iloc[-1]
    assert (added["range_m"], added["time"].second) == (pytest.approx(6, abs=0.1), pytest.approx(38, abs=1))
    page.locator("#finish-audit").dblclick()
    expect(page.locator("#today")).to_be_visible()
    expect(page.locator("#message")).to_have_text("The audit of that file is saved.")
    assert camp.tracked().audit[["found", "false", "missed"]].to_numpy().tolist() == [[3, 0, 1]]

    page.get_by_role("tab", name="Files").click()
    showing(page, camp.page().cards()[0])
    page.locator("#no-count").click()
    reason = "<b>weed</b>" + ", and more weed" * 12
    page.fill("#ask input", reason)
    page.keyboard.press("Enter")
    expect(page.locator("#file-state")).to_have_text(f"no count: {reason}")
    for name in (page.locator("#file"), page.locator(".row span").first):
        assert name.evaluate("node => node.clientWidth > 50 && node.scrollWidth <= node.clientWidth")
    assert camp.tracked().spans.empty


def test_escape_and_cancel_neither_sign_in_nor_mark_no_count(paper, address, visit):
    page = visit(address, initials=None)
    page.fill("#ask input", "cd")
    page.keyboard.press("Enter")
    expect(page.locator("#who")).to_have_text("CD")
    for dismiss in (partial(page.keyboard.press, "Escape"), page.locator("#ask-cancel").click):
        look(page)
        page.keyboard.press("x")
        expect(page.locator("#ask")).to_be_visible()
        dismiss()
        says(page, "Nothing was changed")
    other = visit(address, initials=None)
    expect(other.locator("#ask input")).to_have_value("CD")
    other.keyboard.press("Escape")
    showing(other, 1)
    other.keyboard.press("r")
    other.locator("#ask-cancel").click()
    says(other, "give your initials first")
    expect(other.locator("#who")).to_have_text("Initials")
    assert edits(paper) == []


def test_a_tab_that_is_behind_is_refused_and_shown_what_is_there_now(paper, address, visit):
    behind = visit(address)
    showing(behind, 1)
    expect(behind.locator("#tally")).not_to_be_empty()
    held = []
    behind.route("**/api/status*", held.append)
    look(behind)
    colleague = paper.page()
    colleague.saw(colleague.cards()[0], "flip", initials="CD")
    press(behind, "f", "Not saved. #1 has changed")
    expect(behind.locator("#outcome")).to_contain_text("down")
    look(behind)
    press(behind, "r", "Saved #1")
    colleague.saw(colleague.cards()[0], "accept", initials="CD")
    press(behind, "u", "Not undone. CD has since")
    expect(behind.locator("#facts")).to_contain_text("accepted by CD")
    assert edits(paper) == ["flip", "reject", "accept"]


def test_a_lost_reply_is_asked_for_again_and_an_outage_is_settled_when_it_ends(paper, address, visit):
    page = visit(address)
    showing(page, 1)
    page.route("**/edits*", lambda route: (route.fetch(), route.abort()), times=1)
    press(page, "f", "Saved #1")
    assert edits(paper) == ["flip"]

    page.route("**/api/**", lambda route: (route.request.method == "POST" and route.fetch(), route.abort()))
    look(page)
    press(page, "f", "may or may not be saved")
    expect(page.locator("#outage")).to_be_visible()
    press(page, "r", "Nothing more can be saved")
    page.unroute("**/api/**")
    expect(page.locator("#outage")).to_be_hidden()
    says(page, "Saved #1")
    assert (edits(paper), paper.directions()) == (["flip", "flip"], ["up"] * 4)


def test_a_double_tap_and_a_held_undo_each_act_once_and_an_undo_can_be_redone(paper, address, visit):
    page = visit(address)
    showing(page, 1)
    # A comes before the next fish is up. The second R comes the moment that it is, but reaches the page late.
    page.evaluate(
        """() => {
            const tap = (key) => document.dispatchEvent(new KeyboardEvent("keydown", { key }));
            const watcher = new MutationObserver(() => {
                const again = new KeyboardEvent("keydown", { key: "r" });
                watcher.disconnect();
                setTimeout(() => document.dispatchEvent(again), 400);
            });
            watcher.observe(document.body, { attributeFilter: ["data-shown"] });
            tap("r"), tap("a");
        }"""
    )
    says(page, "second press came too soon")
    showing(page, 2)
    assert edits(paper) == ["reject"]
    look(page)
    press(page, "a", "Saved #2")
    showing(page, 3)

    page.keyboard.press("l")
    expect(page.locator("#outcome")).to_contain_text("It was")
    click(page, "#fan", 0.4, 0.5), click(page, "#fan", 0.6, 0.5)
    page.keyboard.press("Control+z")
    expect(page.locator("#outcome b")).to_have_text("0 mm")
    page.keyboard.press("Escape")
    expect(page.locator("#outcome b")).to_contain_text("850 mm")
    assert edits(paper) == ["reject", "accept"]

    page.keyboard.down("Control")
    for _ in range(3):
        page.keyboard.down("z")
        look(page)
    page.keyboard.up("z"), page.keyboard.up("Control")
    says(page, "Undone: accept")
    assert edits(paper) == ["reject"]
    press(page, "Control+y", "Redone: accept")
    assert edits(paper) == ["reject", "accept"]


def test_undoing_a_merge_after_a_reload_returns_both_tracks(address, visit):
    page = visit(address)
    showing(page, 1)
    press(page, "m", "Saved")
    page.reload()
    expect(page.locator(".row")).to_have_count(2)
    expect(page.locator("#undo")).to_contain_text("Undo merge")
    press(page, "u", "Undone: merge")
    expect(page.locator(".row:not(.done)")).to_have_count(4)


def test_adding_a_counted_fish_again_is_questioned_and_an_idle_key_says_so(paper, address, visit):
    page = visit(address)
    showing(page, 1)
    page.keyboard.down("Shift"), click(page, "#echogram", 0.5, 0.5), page.keyboard.up("Shift")
    showing(page, "spot")
    press(page, "r", "Press A or D")
    page.keyboard.press("a")
    expect(page.locator("#ask")).to_contain_text("already stands as a fish")
    press(page, "Enter", "Not saved")
    look(page)
    page.keyboard.press("a")
    page.get_by_role("button", name="Yes, save it").click()
    says(page, "Saved #5")
    assert edits(paper) == ["add"]
    page.locator(".row").nth(1).click()
    expect(page.locator("#message")).to_be_empty()


def test_files_lists_every_row_holds_still_and_keeps_its_place_through_a_reload(paper, serve, visit):
    for day in range(2):
        paper.file("north", at(day))
        paper.file("south", at(day), up=50)
    paper.update()
    # Each copy is of an hour of its own.
    paper.sql(
        """WITH RECURSIVE later(n) AS (SELECT 1 UNION SELECT n + 1 FROM later WHERE n < 200)
           INSERT INTO recordings
               (id, river, station, path, content, settings, start, end, frames, frame_rate, spans, notes)
           SELECT n, river, station, n, n, settings, strftime('%Y-%m-%dT%H:00:00.000000', '2024-07-17', n || ' hours'),
                  strftime('%Y-%m-%dT%H:20:00.000000', '2024-07-17', n || ' hours'), 3, 6, '[]', '[]'
           FROM later, (SELECT * FROM recordings LIMIT 1)"""
    )
    page = visit(serve(desk_of(paper)), "#tab=files")
    rows = page.locator(".row")
    expect(rows).to_have_count(204)
    rows.nth(180).scroll_into_view_if_needed()
    before = rows.nth(180).bounding_box()
    rows.nth(180).click()
    expect(rows.nth(180)).to_have_class(re.compile("current"))
    assert rows.nth(180).bounding_box() == before

    page.select_option("#day", label="15 Jul")
    expect(rows).to_have_count(2)
    page.select_option("#station", "Salcha south")
    expect(rows).to_have_count(1)
    first = paper.page().cards(paper.page().get("files?day=2024-07-15&station=Salcha south")["files"][0])[0]["id"]
    showing(page, first)
    page.keyboard.press("a")
    showing(page, first + 1)
    page.add_init_script(
        """const { fillText } = CanvasRenderingContext2D.prototype;
           window.names = new Set();
           CanvasRenderingContext2D.prototype.fillText = function (text, ...at) {
               if (text.startsWith("#")) names.add(text);
               fillText.call(this, text, ...at);
           };"""
    )
    page.reload()
    showing(page, first + 1)
    expect(rows).to_have_count(1)
    expect(page.locator("#day")).to_have_value("2024-07-15")
    # Its 49 neighbours are all in the picture.
    assert 1 <= page.evaluate("names.size") <= 3


def test_a_morning_on_today_tracks_counts_takes_tower_counts_and_gives_the_message(paper, serve, visit, monkeypatch):
    for hour in range(4):
        paper.file("north", at(hour=hour))
        paper.file("south", at(hour=hour), up=0)
    turns = threading.Semaphore(3)
    monkeypatch.setattr("sonarmix.ledger.update._track", lambda job: turns.acquire(timeout=60) and paper._track(job))
    monkeypatch.setattr("sonarmix.review.today._QUIET_S", 1e9)
    morning = Morning(desk_of(paper))
    with morning.running(apart=False):
        page = visit(serve(morning), "")
        expect(page.locator("#work")).to_have_text("Tracking: 3 of 8")
        expect(page.locator("#today progress")).to_have_attribute("value", "3")
        turns.release(5)
        expect(page.locator(".card b")).to_have_text(["72", "72"])
        expect(page.locator(".sonar b")).to_have_text(["north: silent", "south: silent"])

        page.locator("#check").click()
        expect(page.locator(".row.current")).to_be_visible()
        look(page)
        page.keyboard.press("r")
        expect(page.locator("#tally")).to_have_text("Chinook, 15 Jul: 54; so far 54")

        page.get_by_role("tab", name="Today").click()
        page.get_by_label("Clarity 00:00").click()
        for key in ["1", "Tab", "2", "Tab", "0", "Enter"] * 4 + ["1", "Tab", "3", "Enter"]:
            page.keyboard.press(key)
        says(page, "Give the count of chum too")
        expect(page.locator("tr.unsaved")).to_contain_text("04:00")
        expect(page.locator(".card b")).to_have_text(["144", "144"])
        page.get_by_label("Chinook 04:00").press("Escape")
        page.get_by_role("button", name="Copy").first.click()
        says(page, "Copied")
        copied = page.evaluate("navigator.clipboard.readText()")
        assert copied.startswith("Salcha 15 Jul: Chinook 144") and copied in (paper.out / "message.txt").read_text()


def test_a_lone_recording_is_played_tracked_and_measured_and_cannot_be_edited(passage, serve, visit):
    before = sorted(passage.parent.iterdir())
    with viewing(partial(open_recording, passage), TrackSettings("left")) as viewer:
        address = serve(viewer)
        page = visit(address, "", initials=None)
        showing(page, "reel")
        expect(page.locator("#tabs")).to_be_hidden()
        expect(page.locator("#file-state")).to_contain_text("1 up, 1 down")
        page.keyboard.press("Space")
        page.locator("#scrub").fill("79")
        expect(page.locator("#frame")).to_have_text("frame 80")
        page.keyboard.press("ArrowLeft")
        expect(page.locator("#frame")).to_have_text("frame 79")

        click(page, "#echogram", 0.9, 0.5)
        showing(page, "spot")
        press(page, "a", "cannot be edited")
        page.keyboard.press("l")
        expect(page.locator("#outcome b")).to_have_text("0 mm")
        recording = f"{address}api/recordings/{open_recording(passage).origin}"
        click_water(
            page, page.request.get(f"{recording}/clip?frame=90&range_m=5&still=0").json(), [(-0.3, 5), (0.3, 5)]
        )
        page.keyboard.press("Enter")
        expect(page.locator("#facts")).to_contain_text(re.compile(r"(59|60)\d mm at 5.\d m"))
        assert page.request.post(f"{recording}/edits", data={"initials": "AB", "action": "no count"}).status == 404
    assert sorted(passage.parent.iterdir()) == before


def test_the_command_opens_on_today_tracks_by_itself_and_leaves_nothing_running_when_killed(camp, visit):
    camp.record(fish=[salmon()])
    command = [sys.executable, "-m", "sonarmix", "review", camp.season, "--no-browser", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            address = re.search(r"http://\S+", process.stdout.readline())[0]
            server = psutil.Process(process.pid)
            assert [one.laddr.ip for one in server.net_connections() if one.status == "LISTEN"] == ["127.0.0.1"]
            page = visit(address, "")
            expect(page.locator("#to-send")).to_contain_text("Chinook 1 seen")
            expect(page.locator("#report")).to_be_visible()
            assert "1 Chinook seen" in page.request.get(f"{address}report").text()
            children = server.children(recursive=True)
        finally:
            process.kill()
    expect(page.locator("#outage")).to_be_visible()
    expect(page.get_by_role("button", name="Copy").first).to_be_disabled()
    left = psutil.wait_procs(children, timeout=10)[1]
    assert children and [child for child in left if child.status() != psutil.STATUS_ZOMBIE] == []
