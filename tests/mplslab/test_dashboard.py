"""`mplslab dashboard`: its server over HTTP, and its page in a real browser."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from itertools import cycle, islice, permutations
from xml.etree import ElementTree

import httpx
import pytest
from playwright.sync_api import expect, sync_playwright

from controllers.errors import SetupError
from experiments.scenario.networks import load_topology
from mplslab import Lab
from mplslab.dashboard import server
from mplslab.server.directory import LabDirectory
from tests.support import eventually
from tests.web import web_client

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=alert(1)>"
ODD = "Zürich, \"Süd\" / 'b' & %2F#?"
LONG = "W" * 100
NETWORK = {
    "name": "<b>diamond</b>",
    "defaults": {"capacity": "10Mbps", "delay": "1ms"},
    "routers": {"A": {}, "B": {"edge": False}, MARKUP: {}, "D": {}, ODD: {}, LONG: {}},
    "links": [
        {"between": ["A", "B"], "capacity": "2Mbps", "colors": [ODD]},
        {"between": ["B", "D"], "capacity": "2Mbps", "srlg": ["duct"], "back": {"delay": "3ms"}},
        {"between": ["A", MARKUP], "metric": 2},
        {"between": [MARKUP, "D"], "metric": 2},
        {"between": [MARKUP, ODD]},
        {"between": [MARKUP, ODD]},
        {"between": [ODD, LONG], "srlg": ["duct"]},
    ],
}
POLICY = {"name": "ars-loop", "subgroup": 1, "baseline": 2, "measurement": {"interval": "250ms"}}
MIDDLE, FULL, FAILED, PATH = (31, 108, 180), (158, 27, 27), (196, 38, 29), (217, 204, 250)
STANDBY = (176, 48, 143)
PIXELS = """(canvas, [red, green, blue]) => {
    const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
    copy.drawImage(canvas, 0, 0);
    const {data, width} = copy.getImageData(0, 0, canvas.width, canvas.height);
    const found = [];
    for (let at = 0; at < data.length; at += 4)
        if (data[at] == red && data[at + 1] == green && data[at + 2] == blue && data[at + 3] == 255)
            found.push({x: (at / 4) % width, y: Math.floor(at / 4 / width)});
    return found.length > 40 ? found[found.length >> 2] : null;
}"""
# A notice is soon gone or replaced, perhaps before a busy machine gets to look at it.
LISTEN = """addEventListener("DOMContentLoaded", () => {
    window.heard = [];
    const all = {childList: true, characterData: true, subtree: true};
    for (const notice of document.querySelectorAll("#done, #news"))
        new MutationObserver(() => heard.push(notice.textContent)).observe(notice, all);
})"""

expect.set_options(timeout=60_000)


@contextmanager
def dashboard(*options):
    """Gives the address that it prints. It must end quietly on Ctrl-C, and never log its token."""
    command = [sys.executable, "-m", "mplslab", "dashboard", "--port", "0", *options]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as process:
        try:
            url = process.stdout.readline().strip()
            assert url, process.stderr.read()
            yield url
        finally:
            process.send_signal(signal.SIGINT)
            said = "".join(process.communicate())
    assert process.returncode == 0, said
    assert url.partition("=")[2] not in said and "Traceback" not in said
    assert said.endswith("and leaves the lab up.\n"), said


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (path := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("the dashboard's tests need chromium on PATH")
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic"]
        yield playwright.chromium.launch(executable_path=path, args=flags)


@contextmanager
def opened(browser, url):
    """A laptop's window. The page may fetch nothing from elsewhere, and log no error of its own."""
    origin = url.partition("#")[0]
    fetched, errors = [], []

    def logged(message):  # The browser itself notes each refusal by the API.
        refusal = message.text.startswith("Failed to load resource")
        if not (refusal and message.location["url"].startswith(f"{origin}api/")):
            errors.append(message.text)

    with browser.new_context(viewport={"width": 1366, "height": 650}) as context:
        page = context.new_page()
        page.set_default_timeout(60_000)
        page.on("request", lambda request: fetched.append(request.url))
        page.on("console", logged)
        page.on("pageerror", lambda error: errors.append(error.stack))
        page.on("dialog", lambda dialog: errors.append(f"a script ran: {dialog.message}"))
        page.add_init_script(LISTEN)
        page.goto(url)
        yield page
    assert not errors
    assert all(each.startswith(origin) and "token" not in each for each in fetched)


@pytest.fixture(scope="module")
def running(labs):
    (labs / "diamond.yaml").write_text(json.dumps(NETWORK))
    return Lab.up(labs / "diamond.yaml", dataplane="sim", policy=POLICY)


@pytest.fixture(scope="module")
def url(running):
    with dashboard() as address:
        yield address


@pytest.fixture
def http(url):
    origin, _, token = url.partition("#token=")
    with web_client(origin, token) as client:
        yield client


@pytest.fixture(scope="module")
def page(browser, url):
    with opened(browser, url) as page:
        yield page


@pytest.fixture
def lab(running, page):
    yield running
    page.keyboard.press("Escape")
    page.evaluate("heard.length = 0")
    for stream in running.traffic():
        running.stop_traffic(stream["name"])
    for request in running.requests():
        running.delete_request(request["name"])
    for lsp in running.lsps():
        running.delete_lsp(lsp["name"])


def press(page, name, within="body"):
    page.locator(within).get_by_role("button", name=name, exact=True).click()


def pick(page, tab, name):
    page.get_by_role("tab", name=tab).click()
    press(page, name, "#lists")


def submit(page, verb, **fields):
    for label, value in fields.items():
        control = page.locator("dialog").get_by_label(label, exact=True)
        is_menu = control.evaluate("control => control.matches('select')")
        (control.select_option if is_menu else control.fill)(value)
    press(page, verb, "dialog")


def said(page, text):
    eventually(lambda: any(text in each for each in page.evaluate("heard")))


def look_again(page):
    """Spares the wait for the page's next round."""
    page.evaluate("import('./polling.js').then(polling => polling.refresh())")


def cells(page, table):
    rows = page.get_by_role("table", name=table).locator("tbody tr")
    expect(rows.first).to_be_visible()
    return rows.evaluate_all("rows => rows.map(r => [...r.cells].map(c => c.textContent.trim()))")


def painted(page, colour):
    """A place on the map that has this colour, if a fair part of it does."""
    return page.locator("#map canvas").evaluate(PIXELS, list(colour))


def test_the_server_wants_its_own_token_origin_and_host(http, url, running):
    assert http.get("api/status").json()["topology"] == NETWORK["name"]
    labs_token = LabDirectory.named().token_file.read_text()
    for wrong in ("", "Bearer wrong", f"Bearer {labs_token}", "Bearer é".encode()):
        for route in ("status", "network"):
            assert http.get(f"api/{route}", headers={"Authorization": wrong}).status_code == 401
    port = httpx.URL(url).port
    for headers in (
        {"Origin": "http://example.org"},
        {"Origin": "null"},
        {"Origin": f"http://127.0.0.1:{port + 1}"},
        {"Sec-Fetch-Site": "same-site"},
        {"Host": f"example.org:{port}", "Origin": f"http://example.org:{port}"},
        {"Host": "127.0.0.1.example.org"},
    ):
        answer = http.post("api/link-down", json={"between": ["A"]}, headers=headers)
        assert answer.status_code == 403, headers
    assert http.get("", headers={"Host": "example.org"}).status_code == 403
    assert running.status()["links_down"] == 0
    forwarded = {"Host": "localhost:2200", "Origin": "http://localhost:2200"}
    assert http.get("api/status", headers=forwarded).status_code == 200
    headers = http.get("").headers
    assert "default-src 'none'" in headers["content-security-policy"]
    assert "unsafe" not in headers["content-security-policy"]
    assert headers["referrer-policy"] == "no-referrer"


def test_the_server_passes_on_only_its_own_routes(http, running):
    for route in ("exec", "shells", "down", "exec%2Fstream", "..%2Fv1%2Fexec"):
        answer = http.post(f"api/{route}", json={"node": "A", "command": ["true"]})
        assert answer.status_code in (404, 405), route
    assert "unknown LSP '../status'" in http.get("api/lsp", params={"of": "../status"}).text
    assert http.get("..%2Fserver.py").status_code == 404
    assert http.get("api/chart", params={"of": 8}).status_code == 404
    assert http.post("api/lsps", content=b" " * (2 << 20)).status_code == 413


def test_calls_that_are_cut_short_by_the_page_or_by_ctrl_c_are_no_errors(running):
    def begun(url):
        address, token = httpx.URL(url), url.partition("=")[2]
        call = socket.create_connection((address.host, address.port), 60)
        call.sendall(
            f"POST /api/lsps HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {token}\r\n"
            "Content-Length: 2\r\nExpect: 100-continue\r\n\r\n".encode()
        )
        assert call.recv(100).startswith(b"HTTP/1.1 100 Continue")
        return call

    with ExitStack() as longer, dashboard() as url:
        begun(url).close()
        longer.enter_context(begun(url))


def test_in_the_vagrant_box_it_also_listens_where_the_forwarded_port_arrives(
    running, tmp_path, monkeypatch
):
    def reach(url, forwarded):
        port = httpx.URL(url).port
        socket.create_connection(("127.0.0.1", port)).close()
        with pytest.raises(SetupError, match=f"port {port}: .* in use; choose another with --port"):
            server.serve(LabDirectory.named(), port, reach)
        with socket.socket() as probe:
            raise SystemExit((forwarded, probe.connect_ex(("127.0.0.2", port)) == 0))

    if sys.platform != "linux":
        pytest.skip("only Linux has a second loopback address by itself")
    monkeypatch.setattr(server, "FORWARDED_ADDRESS", tmp_path / "address")
    for in_box in (False, True):
        with pytest.raises(SystemExit) as ended:
            server.serve(LabDirectory.named(), 0, reach)
        assert ended.value.code == (in_box, in_box)
        (tmp_path / "address").write_text("127.0.0.2\n")


def test_an_lsp_is_added_loaded_repaired_and_removed(page, lab):
    details, log = page.locator("#details"), page.get_by_role("log")
    expect(page.locator("header")).to_contain_text("Simulated")
    assert "token" not in page.url
    press(page, "Add LSP")
    page.keyboard.type("video")  # Over the name that is suggested.
    expect(page.locator("dialog").get_by_label("Name", exact=True)).to_have_value("video")
    submit(page, "Add", From="A", To="D", Bandwidth="20Mbps")
    expect(page.locator("dialog").get_by_role("alert")).to_contain_text("10 Mb/s is missing")
    page.get_by_label("Protect").check()
    submit(page, "What if?", Bandwidth="1Mbps")
    expect(page.locator("dialog").get_by_role("status")).to_contain_text("on A → B → D")
    assert not lab.lsps()
    submit(page, "Add")
    expect(details).to_contain_text("Why placed: the shortest path, with 2 Mb/s free on A->B")
    lsp = lab.lsp("video")
    label, over = str(lsp["labels"][0]), [str(x) for x in lsp["bypasses"][0]["labels"]]
    assert [row[:4] for row in cells(page, "Labels hop by hop")] == [
        ["A", "IP", "push", label],
        ["B", label, "pop", "IP"],
        ["D", "IP", "deliver", "IP"],
    ]
    assert cells(page, "Bypasses")[0] == [
        "A \N{EN DASH} B",
        f"A → {MARKUP} → D → B",
        " ".join(over),
    ]
    press(page, "Trace")
    assert cells(page, "Trace")[1] == ["B", label, "IP", "D"]
    assert painted(page, PATH) and not painted(page, MIDDLE)
    press(page, "Reserved")
    eventually(lambda: painted(page, MIDDLE))
    press(page, "Simulated load")
    eventually(lambda: not painted(page, MIDDLE))

    press(page, "B", "#details")
    entries = cells(page, "Labelled packets")
    below = entries[entries.index([label, "pop", "\N{EN DASH}", "D", "video"]) + 1]
    assert below == ["", "backup", str(lsp["bypasses"][1]["labels"][0]), "A", ""]
    press(page, "video", "#details [aria-label^=Labelled]")
    press(page, "Send traffic", "#details")
    submit(page, "Send")
    page.locator("#map canvas").click(position=eventually(lambda: painted(page, MIDDLE)))
    expect(details.get_by_role("heading")).to_have_text(
        re.compile("Link (A \N{EN DASH} B|B \N{EN DASH} D)")
    )
    expect(details.get_by_role("row", name="Simulated load")).to_contain_text("b/s 50%")
    press(page, "What if it fails?")
    expect(details).to_contain_text(f"moved to A → {MARKUP} → D")
    press(page, "Fail link")
    said(page, "is down. That affected 1 path")
    expect(log).to_contain_text("video bypassed")
    expect(log).to_contain_text("the head end found a better path; the shortest working path")
    assert painted(page, FAILED)
    press(page, "Restore link")
    said(page, "is up again")
    pick(page, "LSPs", "video")
    press(page, "Remove")
    said(page, "LSP video is removed")
    assert not lab.lsps() and not lab.status()["links_down"]


def test_a_surge_shows_as_loss_and_as_a_signal_on_the_policys_chart(page, lab):
    eventually(
        lambda: any(point["center"] == 0 for point in lab.link_chart(7, back=True)["points"])
    )
    # All points, for the usual 60 would lose the signal in 15 s.
    page.route("**/api/chart?*", lambda call: call.continue_(url=f"{call.request.url}&limit=900"))
    page.get_by_role("tab", name="Traffic").click()
    press(page, "Send traffic", "#lists")
    submit(page, "Send", On="IP routes, with nothing reserved", From=LONG, To=ODD, Rate="fast")
    expect(page.locator("dialog").get_by_role("alert")).to_contain_text("'fast' is not a rate")
    submit(page, "Send", Rate="20Mbps")
    expect(page.locator("#details .large .alarm")).to_have_text(re.compile(r"[45]\d\.\d%"))
    chart = page.get_by_role("region", name="Control chart")
    expect(chart).to_contain_text(f"{LONG} → {ODD}")
    expect(chart).to_contain_text(re.compile("The policy's X-bar chart.* Signal at .*beyond the"))
    expect(chart.locator(".signal").first).to_be_visible()
    expect(chart).to_contain_text("centre 100.0%")
    eventually(lambda: painted(page, FULL))  # The loads may have been read before the chart.
    expect(page.get_by_role("log")).to_contain_text("its chart confirmed a change from ")
    press(page, "EWMA")
    expect(chart).to_contain_text("2 readings of simulated load a point")
    press(page, "Stop")
    expect(page.locator("#details .bar")).to_contain_text("ended")
    page.unroute_all(behavior="wait")


def test_the_form_sends_bursts_a_trace_and_a_size(page, lab, tmp_path):
    def begin():
        page.get_by_role("tab", name="Traffic").click()
        press(page, "Send traffic", "#lists")

    details, dialog = page.locator("#details"), page.locator("#dialog")
    begin()
    expect(dialog.get_by_label("Size")).to_be_hidden()
    submit(page, "Send", To="D", Pattern="Bursts", Burst="soon")
    expect(dialog.get_by_role("alert")).to_contain_text("'soon' is not a time")
    submit(page, "Send", Burst="500ms")
    expect(details).to_contain_text("bursts (500 ms on, 2 s off)")
    press(page, "Stop")
    said(page, "has stopped")
    begin()
    (file := tmp_path / "call.csv").write_bytes(b"time,size\r\n0,200\r\n0.1,1200\r\n")
    dialog.get_by_label("Pattern").select_option("trace")
    dialog.get_by_label("Trace file").set_input_files(file)
    submit(page, "Send", To="D")
    expect(details).to_contain_text(re.compile(r"ended.*trace \(2 packets\).*2 of 2 arrived"))
    begin()
    submit(page, "Send", To="D", Protocol="TCP", Rate="", Size="250 kB")
    expect(details).to_contain_text(re.compile(r"Size250 kBCompletion time1\.0\d s"))


@pytest.mark.parametrize(
    ("kind", "name"), [("LSP", ".."), ("request", MARKUP + ODD)], ids=["dots", "markup"]
)
def test_any_name_stays_text_and_works_in_every_action(page, lab, kind, name):
    page.get_by_role("tab", name=kind).click()
    press(page, f"Add {kind}")
    page.get_by_label("From", exact=True).select_option(MARKUP)
    page.get_by_label("To", exact=True).select_option(LONG)
    page.get_by_text("Explicit path, and more").click()
    for hop in (ODD, LONG):
        press(page, f"Go on to {hop}")
    submit(page, "Add", Name=name)
    said(page, f"{name} is placed on {MARKUP} → {ODD} → {LONG}")
    expect(page.locator("#details")).to_contain_text("it is pinned to this path")
    press(page, "Trace")
    assert [row[0] for row in cells(page, "Trace")] == [MARKUP, ODD, LONG]
    press(page, "Send traffic", "#details")
    submit(page, "Send")
    said(page, f"Stream {name} is sending")
    press(page, name, "#details [aria-label='Its traffic']")
    press(page, "Stop")
    said(page, f"Stream {name} has stopped")
    pick(page, "Routers", ODD)
    assert name in [row[-1] for row in cells(page, "Labelled packets")]
    pick(page, kind, name)
    press(page, "Remove")
    said(page, f"{name} is removed")
    assert not lab.lsps()
    expect(page.get_by_role("heading", level=1)).to_have_text("mplslab <b>diamond</b>")
    assert page.locator("img").count() == 1
    assert page.evaluate("document.documentElement.scrollWidth") == 1366


def test_the_form_takes_colours_protection_a_match_and_auto_bandwidth(page, lab):
    details = page.locator("#details")
    page.get_by_role("tab", name="LSPs").click()
    press(page, "Add LSP")
    page.get_by_text("Explicit path, and more").click()
    expect(page.get_by_label("Interval")).to_be_hidden()
    for option in ("Protect", "Auto-bandwidth", "Match"):
        page.locator("dialog").get_by_label(option).check()
    lists = {"Exclude colours 1": ODD, "Loose hops, in order 1": MARKUP}
    submit(page, "Add", Name="web", To="D", Backup="path", Interval="1 min", Port="80", **lists)
    expect(page.locator("dialog").get_by_role("alert")).to_contain_text("port needs a protocol")
    submit(page, "Add", Protocol="TCP")
    said(page, f"web is placed on A → {MARKUP} → D")
    lsp = lab.lsp("web")
    assert (lsp["exclude"], lsp["via"], lsp["protection"]) == ([ODD], [MARKUP], "path")
    for text in ("Matches10.4.0.0/16 tcp port 80", "every 60 s", "not fully protected"):
        expect(details).to_contain_text(text)
    assert all(row[-2].startswith("unprotected") for row in cells(page, "Bypasses"))
    press(page, "Trace its match")
    expect(details).to_contain_text("TCP to 10.4.0.1, port 80")
    press(page, ODD, "#details")
    assert cells(page, "Its links") == [["A \N{EN DASH} B", "up"]]
    expect(details).to_contain_text("LSPs that exclude itweb")
    pick(page, "Routers", "A")
    assert "10.4.0.0/16 tcp port 80" in [row[0] for row in cells(page, "Unlabelled packets")]


def test_a_group_fails_under_backups_and_a_metric_changes(page, lab):
    details = page.locator("#details")
    lab.add_lsp("node", "A", "D", "100kbps", protect="node")
    lab.add_lsp("spare", "A", "D", "100kbps", protect="path")
    look_again(page)
    pick(page, "LSPs", "node")
    assert cells(page, "Bypasses")[0][:2] == ["A \N{EN DASH} B or router B", f"A → {MARKUP} → D"]
    assert not painted(page, STANDBY)
    pick(page, "LSPs", "spare")
    assert cells(page, "Standby paths")[0][0] == f"A → {MARKUP} → D"
    eventually(lambda: painted(page, STANDBY))

    pick(page, "Links", "B → D")
    assert ["Delay", "1.0 ms", "3.0 ms"] in cells(page, "Both directions")
    press(page, "duct", "#details")
    press(page, "Fail group")
    said(page, "The links of duct are down. That affected 2 paths")
    assert {link["link"] for link in lab.links() if not link["up"]} == {2, 7}
    press(page, "Restore group")
    said(page, "The links of duct are up again")

    press(page, "B \N{EN DASH} D", "#details")
    press(page, "Change metric")
    page.get_by_label("Only B → D").check()
    submit(page, "Change", **{"TE metric": "50"})
    expect(details.get_by_role("row", name="TE metric")).to_have_text("TE metric501")
    press(page, "Change metric")
    submit(page, "Change", **{"TE metric": ""})
    expect(details).not_to_contain_text("TE metric")
    assert not any(link["te_metric"] for link in lab.links())


def test_a_divided_request_shows_its_shares(page, lab):
    lab.add_lsp("north", "A", "D", "1500kbps", path=["A", "B", "D"])
    lab.add_lsp("south", "A", "D", "500kbps", path=["A", MARKUP, "D"])
    look_again(page)
    page.get_by_role("tab", name="Requests").click()
    press(page, "Add request")
    page.get_by_text("Explicit path, and more").click()
    lsps = {"On these LSPs 1": "north", "On these LSPs 2": "south"}
    submit(page, "Add", Name="both", To="D", **lsps)
    said(page, "both is placed on 2 paths")
    north, south = "A → B → D", f"A → {MARKUP} → D"
    assert cells(page, "Paths") == [[north, "north", "75%"], [south, "south", "25%"]]
    press(page, "Trace")
    assert [row[1] for row in cells(page, "Branches")] == ["75%", "25%"]
    press(page, "Send traffic", "#details")
    page.get_by_text("Several streams").click()
    page.get_by_label("Streams that share").fill("16")
    submit(page, "Send")
    said(page, "both is sending")
    assert [each["streams"] for each in lab.traffic() if each["running"]] == [16]
    pick(page, "Routers", "A")
    assert {"B 75%", f"{MARKUP} 25%"} <= {row[3] for row in cells(page, "Unlabelled packets")}
    pick(page, "Links", f"{MARKUP} → D")
    expect(page.locator("#details")).to_contain_text("Requests on itboth")


def test_only_an_lsp_between_hosts_offers_traffic(page, lab):
    lab.add_lsp("from core", "B", "D", "1kbps")
    look_again(page)
    pick(page, "LSPs", "from core")
    expect(page.locator("#details .buttons button")).to_have_text(["Trace", "Remove"])


def test_figures_and_arrows_do_not_mislead(page):
    written = page.evaluate(
        "import('./format.js').then(f => [f.percent(0), f.percent(0.003), f.route(['א', 'B'])])"
    )
    assert written == ["0%", "<1%", "\N{FIRST STRONG ISOLATE}א\N{POP DIRECTIONAL ISOLATE} → B"]
    bands = page.evaluate("import('./scale.js').then(s => [0, 0.003].map(x => s.band(x).name))")
    assert bands == ["idle", "under 40%"]


def test_the_keyboard_alone_fails_one_of_parallel_links(page, lab):
    def tab_to(text):
        for _ in range(30):
            page.keyboard.press("Tab")
            if page.evaluate("document.activeElement.textContent") == text:
                return
        pytest.fail(f"Tab never reaches {text}")

    page.reload()
    expect(page.get_by_role("tablist")).to_be_visible()
    expect(page.locator("#lists .scroll")).to_have_attribute("tabindex", "-1")  # For Firefox.
    tab_to("LSPs")
    for key in ("End", "ArrowLeft", "Tab"):
        page.keyboard.press(key)
    page.keyboard.type("zürich #2")
    for key in ("Tab", "ArrowDown"):
        page.keyboard.press(key)
    expect(page.locator(":focus")).to_have_text(f"{ODD} → {MARKUP} #2")
    tab_to("Fail link")
    expect(page.locator(":focus")).to_have_css("outline-style", "solid")
    page.keyboard.press("Enter")
    said(page, "#2 is down")
    assert {link["link"] for link in lab.links() if not link["up"]} == {6}
    said(page, "number 2: down")
    expect(page.locator(":focus")).to_have_text("Restore link")
    page.keyboard.press("Space")
    said(page, "#2 is up again")
    unnamed = r"- (button|textbox|searchbox|combobox|checkbox|img|table|region)(:|$| \[)"
    assert not re.search(unnamed, page.locator("body").aria_snapshot(), re.MULTILINE)


def test_the_page_says_what_has_gone_and_follows_a_new_lab(page, url, running, labs):
    trouble = page.locator("#trouble")
    page.goto(url + "wrong")
    expect(trouble).to_contain_text("lacks the dashboard's token")
    page.goto(url)
    expect(trouble).to_be_empty()
    os.kill(running.status()["controller_pid"], signal.SIGKILL)
    look_again(page)
    expect(trouble).to_contain_text("controller has stopped, and its routers carry on; up restarts")
    running.down()
    look_again(page)
    expect(trouble).to_contain_text("No lab is up")

    pairs = islice(cycle(permutations(load_topology("isp40").routers, 2)), 1200)
    lsps = [
        {"name": f"n{i}", "from": a, "to": b, "bandwidth": "1k"} for i, (a, b) in enumerate(pairs)
    ]
    (labs / "lsps.yaml").write_text(json.dumps({"lsps": lsps}))
    lab = Lab.up("isp40", dataplane="sim", lsps=labs / "lsps.yaml")
    look_again(page)
    expect(page.locator("header")).to_contain_text("40 routers")
    expect(trouble).to_be_empty()
    page.get_by_role("tab", name="LSPs 1,200").click()
    assert len(cells(page, "LSPs")) == 100
    page.get_by_label("Filter LSPs").fill("n1199")
    press(page, "n1199", "#lists")
    assert [row[0] for row in cells(page, "Labels hop by hop")] == lab.lsp("n1199")["path"]
    assert painted(page, PATH)
    assert page.evaluate("document.documentElement.scrollHeight") == 650


def test_segment_routing_shows_its_stacks_and_sids(page, running, labs):
    links = [{"between": list(ends)} for ends in ("AB", "BC", "CD", "WX", "XY", "YZ")]
    links += [{"between": list(ends)} for ends in ("AW", "BX", "CY", "DZ")]
    (labs / "ladder.yaml").write_text(json.dumps({"routers": list("ABCDWXYZ"), "links": links}))
    running.down()
    policy = {"name": "cspf", "signalling": "sr"}
    lab = Lab.up(
        labs / "ladder.yaml", dataplane="sim", policy=policy, ttl="uniform", diffserv="e-lsp"
    )
    lab.add_lsp("zigzag", "A", "D", "1Mbps", path=list("AWXBCYZD"))
    look_again(page)
    expect(page.locator("header")).to_contain_text("Segment routingUniform TTLE-LSPs")
    pick(page, "LSPs", "zigzag")
    probed = [" ".join(map(str, hop["labels_out"])) or "IP" for hop in lab.trace("zigzag")["hops"]]
    assert [row[3] for row in cells(page, "Labels hop by hop")] == probed
    assert len(probed[0].split()) > 2
    press(page, "Trace")
    expect(page.get_by_role("table", name="Trace")).to_contain_text(" SID to ")
    pick(page, "Routers", "B")
    assert "node SID to A" in [row[-1] for row in cells(page, "Labelled packets")]


OUTSIDE = """svg => {
    const frame = svg.getBoundingClientRect();
    const texts = [...svg.querySelectorAll("text")].map(x => [x, x.getBoundingClientRect()]);
    const apart = (a, b) =>
        a.right <= b.left || b.right <= a.left || a.bottom - 2 <= b.top || b.bottom - 2 <= a.top;
    const spoilt = ([text, box]) => box.left < frame.left - 2 || box.right > frame.right + 2
        || texts.some(([other, its]) => other !== text && !apart(box, its));
    return texts.filter(spoilt).map(([text]) => text.textContent);
}"""


def test_rsvp_shows_its_sessions_and_a_ladder_that_follows_the_lab(page, running, labs):
    running.down()
    policy = {"name": "cspf", "signalling": "rsvp"}
    lab = Lab.up(labs / "diamond.yaml", dataplane="sim", policy=policy)
    label = lab.add_lsp(ODD, "A", LONG, "1Mbps")["labels"][0]
    look_again(page)
    pick(page, "LSPs", ODD)
    press(page, "Signalling")
    drawing = page.get_by_role("img", name="Ladder diagram")
    expect(drawing.locator(".router title")).to_have_text(["A", MARKUP, ODD, LONG])
    expect(drawing.locator(".message")).to_have_count(6)
    expect(drawing).to_contain_text(f"Resv label {label}")
    lab.link_down("A", MARKUP)
    look_again(page)
    expect(drawing.locator(".link")).to_have_count(1)
    expect(drawing).to_contain_text("LSP ID 2: A")
    for width in (375, 1366):
        page.set_viewport_size({"width": width, "height": 650})
        assert drawing.evaluate(OUTSIDE) == []
        assert page.locator("#ladder").bounding_box()["width"] <= width
    page.get_by_text("The same in words").click()
    expect(page.get_by_role("listitem").filter(has_text=f"Link A-{MARKUP} fails")).to_be_visible()
    with page.expect_download() as saving:
        press(page, "Save as SVG")
    assert ElementTree.parse(saving.value.path()).getroot().get("width").isdigit()
    page.keyboard.press("Escape")
    pick(page, "Routers", "A")
    first = lab.lsp(ODD)["labels"][0]
    assert cells(page, "RSVP sessions")[0] == [ODD, "ingress", "\N{EN DASH}", f"{first} B", "up"]
    press(page, ODD, "[aria-label='RSVP sessions']")
    expect(drawing).to_be_visible()
    press(page, "Close the diagram")


@pytest.mark.packets
@pytest.mark.shared_core
def test_a_real_lab_shows_its_measured_load_and_a_real_probe(root, browser, labs):
    file = labs / "line.yaml"
    file.write_text(
        "defaults: {capacity: 400kbps}\nrouters: [A, B, C]\n"
        "links: [{between: [A, B]}, {between: [B, C]}]"
    )
    policy = {"name": "cspf", "measurement": {"interval": "1s"}}
    with Lab.up(file, dataplane="openflow", policy=policy, name="real") as lab:
        label = str(lab.add_lsp("video", "A", "C", "220kbps")["labels"][0])
        lab.start_traffic("video", duration="2min")
        with dashboard("--lab", "real") as url, opened(browser, url) as page:
            expect(page.locator("header")).to_contain_text("Real packets on openflow")
            eventually(lambda: painted(page, MIDDLE))
            pick(page, "LSPs", "video")
            expect(page.get_by_role("row", name="push")).to_contain_text(re.compile(r"5\d%"))
            press(page, "Trace")
            assert cells(page, "Trace")[1] == ["B", label, "IP", "C"]
            assert "simulated" not in page.locator("body").inner_text().lower()
            press(page, "B", "#details [aria-label^=Labels]")
            press(page, "Raw entries")
            expect(page.locator("#details")).to_contain_text(f"mpls_label={label}")


@pytest.mark.packets
@pytest.mark.free_core
def test_a_lab_with_a_users_application(root, labs, browser):
    app = labs / "learning.py"
    app.write_text(
        "from ryu.app.simple_switch_13 import SimpleSwitch13, parser\n"
        "class App(SimpleSwitch13):\n"
        "    def add_flow(self, dp, *rule):\n"
        "        super().add_flow(dp, *rule)\n"
        "        super().add_flow(dp, 7, parser.OFPMatch(eth_type=0x8847, mpls_label=20), [])\n"
    )
    (labs / "pair.yaml").write_text("{routers: {A: {}, B: {}}, links: [{between: [A, B]}]}")
    with (
        Lab.up(labs / "pair.yaml", controller=app, name="own"),
        dashboard("--lab", "own") as url,
        opened(browser, url) as page,
    ):
        expect(page.locator("header")).to_contain_text("Application learning.py")
        expect(page.locator("#details")).to_contain_text("the rules that your application wrote")
        expect(page.locator("body")).to_contain_text("Your application writes all the rules")
        pick(page, "Routers", "B")
        assert cells(page, "Labelled packets (ILM)")[0][::4] == ["20", "priority 7"]
        expect(page.locator("#details")).to_contain_text("priority=0 actions=CONTROLLER")
