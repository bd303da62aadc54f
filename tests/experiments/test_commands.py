"""The timed command file."""

import codecs

import pytest

from controllers.errors import InputError
from experiments.progress import Observer
from experiments.run.runner import RunOptions
from experiments.scenario.scenario_file import load_scenario
from experiments.studies.driver import Driver
from experiments.studies.run import RunStudy
from experiments.studies.simulate.trials import play

SCENARIO = """\
topology:
  routers: [A, B, São Paulo]
  links: [{between: [A, B]}, {between: [B, São Paulo]}, {between: [A, São Paulo]}]
commands: commands.txt
"""
COMMANDS = """\
# A trunk the long way round, and a request on it.
0     lsp add trunk A "São Paulo" 4Mbps path="A,B,São Paulo"
500ms request video A "São Paulo" 3Mbps lsp=trunk   # It rides the trunk.
1     request voice#1 A B 1Mbps class=EF priority=0

2.5s  release video
3     lsp del trunk
4     fail A B
6     restore A B
"""


def loaded(folder, commands=COMMANDS, extra=""):
    data = commands if isinstance(commands, bytes) else commands.encode()
    (folder / "commands.txt").write_bytes(data)
    (folder / "test.yaml").write_text(SCENARIO + extra, encoding="utf-8")
    return load_scenario(str(folder / "test.yaml"))


def test_each_command_happens_at_its_time_and_the_result_stands_alone(tmp_path):
    driver = Driver(Observer(), tmp_path / "out")
    study = RunStudy(loaded(tmp_path), RunOptions("sim"))
    (run,) = driver.run(study).runs
    long, detour = ["A", "B", "São Paulo"], ["A", "São Paulo", "B"]
    assert [(e.at_s, e.what, e.flow, e.path) for e in run.events] == [
        (0, "placed", None, long),
        (0.5, "placed", "video", long),
        (1, "placed", "voice#1", ["A", "B"]),
        (2.5, "released", "video", None),
        (3, "released", None, None),
        (4, "topology", None, None),
        (4, "moved", "voice#1", detour),
        (6, "topology", None, None),
        (7, "moved", "voice#1", ["A", "B"]),
    ]
    assert (run.flows[0].lsps, run.flows[1].traffic_class) == (["trunk"], "EF")
    assert run.totals.received == run.totals.sent > 0
    (tmp_path / "commands.txt").unlink()
    again = load_scenario(str(tmp_path / "out/result.json"))
    assert play(again, again.policies[0]).admission == run.admission


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + COMMANDS.replace("\n", "\r\n").encode(),
        COMMANDS.replace("\n", "\r\n").encode("utf-16"),
        COMMANDS.replace("\n", "\r"),
        COMMANDS.replace(" ", "\t") + "\x1a",
        COMMANDS.replace(" ", "\N{NO-BREAK SPACE}").replace("ã", "a\N{COMBINING TILDE}"),
        COMMANDS.replace('"São Paulo"', "“São Paulo”").replace("release", "Release"),
    ],
    ids=["mark", "utf-16", "cr", "tabs", "pasted", "corrected"],
)
def test_what_editors_do_to_a_file_changes_nothing(tmp_path, saved):
    clean, other = loaded(tmp_path), loaded(tmp_path, saved)
    assert (other.flows, other.events) == (clean.flows, clean.events)


def test_an_lsp_in_use_is_not_deleted(tmp_path):
    each = loaded(tmp_path, "0 lsp add t A B 2Mbps\n0 request x A B 1Mbps\n1 lsp del t")
    trial = play(each, each.policies[0], tables=True)
    assert "LSP t was not removed at 1 s: LSP t carries 1 request (x)" in trial.warnings[0]
    assert [(lsp.name, lsp.used_bps) for lsp in trial.tables.lsps] == [("t", 1_000_000)]
    assert [(request.name, request.lsps) for request in trial.tables.requests] == [("x", ["t"])]


def test_commands_and_events_can_undo_each_other(tmp_path):
    each = loaded(tmp_path, "2 restore B", "events: [{at: 1s, fail: B}]")
    assert [len(event.failed_links) for event in each.events] == [2, 0]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("request y A B 1Mbps", "a line starts with its time"),
        ("0.5 release x", "the time goes back from 1 s"),
        ("1,5 release x", "use a point for decimals"),
        ("2,release,x", "put spaces between the fields"),
        ("11 release x", "within the scenario's `duration`, 10 s"),
        ("2 relase x", "did you mean 'release'"),
        ("2 release y", "unknown request 'y'"),
        ("1 release x", "released later than it is requested"),
        ("2 release", "expected TIME release NAME"),
        ("2 request x A B 1Mbps", "'x' is repeated"),
        ("2 request y A B", "expected TIME request NAME FROM TO BANDWIDTH"),
        ("2 request y A C 1Mbps", "unknown router 'C'"),
        ("2 request y A B 1 Mbps", "write a rate without a space"),
        ("2 request y A B 1Mbps priority=9", "`priority` must be at most 7"),
        ("2 request y A B 1Mbps prio=1", "did you mean 'priority'"),
        ("2 request y A B 1Mbps lsp=t", "unknown LSP 't'"),
        ('2 request y A "São Paulo 1Mbps', "quotation mark is not closed"),
        ("2 lsp del t", "unknown LSP 't'"),
        ("2 restore A B", "link A-B has not failed at 2 s"),
    ],
)
def test_a_fault_names_the_file_and_line(tmp_path, line, message):
    with pytest.raises(InputError, match=rf"commands.txt:3: .*{message}"):
        loaded(tmp_path, f"1 request x A B 1Mbps\r\n\r\n{line}\r\n")


def test_a_file_that_is_missing_empty_or_in_a_code_page_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"commands\.txt:2: not Unicode text"):
        loaded(tmp_path, COMMANDS.encode("cp1252"))
    with pytest.raises(InputError, match=r"commands\.txt: the file is empty"):
        loaded(tmp_path, "\r\n")
    (tmp_path / "commands.txt").unlink()
    with pytest.raises(InputError, match=r"test\.yaml:4: there is no command file"):
        load_scenario(str(tmp_path / "test.yaml"))
