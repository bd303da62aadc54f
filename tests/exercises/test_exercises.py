"""Every starter fails, every solution passes, and answers in between are told apart."""

import ast
import hashlib
import re
import shlex
import tarfile
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import pytest
import typer

import mplslab
from controllers.network import Network
from experiments.run.runner import simulate
from mplslab.cli import app
from mplslab.course import policy_worker
from mplslab.course.confinement import ResourceLimits
from mplslab.course.context import ATTEMPTS, CheckContext
from mplslab.course.exercise import MATERIAL
from mplslab.course.grader import verify
from testbed.backend import Crossing, ProbeResult
from testbed.delivery import DOUBT
from tests.exercises.support import (
    NAMES,
    SIM,
    built_in,
    change,
    contest_checks,
    cspf_that_first,
    failed,
    handed_in,
    mark,
    on_packets,
)

BUILT_IN_CSPF = (
    "from controllers.policies import cspf; cspf.ConstrainedShortestPath().place(network, request)"
)
STARTERS_FAULTS = {
    "first-lsp": "went A [100] B, and went no further",
    "broken-lsp": "[258] B, and was handed to h-B",
    "traceroute": "and on, for 255 links in all",
    "delay": "voice's delay was 4",
    "congestion": "C->F was offered 1.35 Mb/s",
    "classes": "video was refused",
    "ldp": "red ended on A-B-D-F and A-C-E-F",
    "rsvp": "PathErr messages for gold",
    "cspf": "took A-E, of metric 5, but A-B-E has room",
    "fast-reroute": "went A [201] B, and went no further",
    "shared-risk": "has the colour radio",
    "segments": "expected an LSP along A-B-F-G-H-D",
    "auto-bandwidth": "backup ended on A-C",
    "control-chart": "in practice.csv, 7 of 12 links had a false alarm",
    "own-controller": "the probe from h-",
    "contest": "a lead of +0.0 %",
}
VARIED = [name for name in NAMES if built_in(name).varies]


def on_real_packets(name):
    manifest = built_in(name).manifest
    marks = {"tables": [pytest.mark.shared_core], "controller": [pytest.mark.free_core]}
    marks = [pytest.mark.packets, *marks.get(manifest.kind, [])]
    return pytest.param(name, manifest.dataplane or "openflow", marks=marks)


def assert_starter_fails(name, folder, **context):
    starter = mark(handed_in(folder, name), **context)
    assert starter.verdict == "fail", starter
    assert STARTERS_FAULTS[name] in next(iter(failed(starter).values()))
    assert all(each.hint for each in starter.criteria if not each.passed)


@pytest.mark.parametrize("name", [name for name in NAMES if name != "own-controller"])
def test_the_starter_fails_and_the_solution_passes_on_sim(name, tmp_path, monkeypatch):
    monkeypatch.setattr(contest_checks(), "ROUNDS", 1)  # Each takes the rivals 3 s.
    assert_starter_fails(name, tmp_path / "starter", options=SIM)
    solution = mark(handed_in(tmp_path / "solution", name, solution=True), options=SIM)
    assert (solution.verdict, solution.score) == ("pass", 100), solution


@pytest.mark.parametrize(
    ("name", "dataplane"), [on_real_packets(x) for x in NAMES if built_in(x).manifest.packets]
)
def test_real_packets_give_the_same_verdicts(name, dataplane, tmp_path, runners, monkeypatch):
    on_packets(runners, dataplane, monkeypatch)
    if name not in ("auto-bandwidth", "ldp"):  # Each run of these takes a quarter of a minute.
        assert_starter_fails(name, tmp_path / "starter")
    solution = mark(handed_in(tmp_path / "solution", name, solution=True))
    assert (solution.verdict, solution.simulated) == ("pass", False), solution


@pytest.mark.parametrize("name", VARIED)
def test_students_get_different_variants_that_all_work(name):
    students = [str(number) for number in range(1, 13)]
    for student in students:
        found = verify(CheckContext(SIM), MATERIAL / name, student)
        assert found.sound and not failed(found.starter).keys() & {"readable", "runs"}, found
    variants = [built_in(name, student).files for student in students]
    assert len({str(files) for files in variants}) >= 5
    assert built_in(name, " ana  RUIZ").files == built_in(name, "Ana Ruiz").files


def test_the_answers_to_broken_lsp_are_true_of_each_fault(tmp_path):
    for student in map(str, range(30)):
        answers = " ".join(built_in("broken-lsp", student).text("solution/ANSWERS.md").split())
        sender = re.search("on the LSP from (.)", answers)[1]
        end, *others = re.search(
            "ends at (.),.*?plan at (.). The fault is at (.)", answers
        ).groups()
        assert len({end, *others}) == 3 and end != sender
        found = mark(handed_in(tmp_path / student, "broken-lsp", student=student), options=SIM)
        assert re.fullmatch(f"the probe from h-{sender} .* to h-{end}", found.criteria[0].seen)


def test_a_students_variant_never_changes():
    """Folders that were started from it would otherwise fail. Handouts and hints may change."""
    digests = {}
    for name in VARIED:
        files = built_in(name, "20417").part("starter/")
        digests[name] = hashlib.sha256(b"".join(files.values())).hexdigest()[:8]
    assert digests == {
        "broken-lsp": "23fabf26",
        "traceroute": "e1ab7123",
        "delay": "14b2b32c",
        "congestion": "712ffe19",
        "ldp": "fedbf619",
        "rsvp": "4a8b7243",
        "fast-reroute": "072d33ff",
        "shared-risk": "c5eabadc",
        "segments": "499e0a67",
        "auto-bandwidth": "5d481fa1",
        "control-chart": "07e59bd6",
    }


def test_folders_that_the_release_started_still_check(tmp_path, monkeypatch):
    monkeypatch.setattr(contest_checks(), "ROUNDS", 1)
    with tarfile.open(Path(__file__).with_name("folders-ea0d707.tar.gz")) as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            (tmp_path / member.name).parent.mkdir(exist_ok=True)
            (tmp_path / member.name).write_bytes(archive.extractfile(member).read())
    folders = sorted(tmp_path.iterdir())
    assert len(folders) == 16
    for folder in folders:
        name, part = folder.name.rsplit("-", 1)
        found = mark(folder, options=SIM)
        score = 100 if part == "solution" else 25 * (name == "fast-reroute")
        assert (found.exercise, found.score) == (name, score), found
        assert not any("ignored" in note for note in found.notes)


def test_the_exercises_own_code_uses_only_the_public_api():
    files = [*MATERIAL.parent.glob("*/checks.py"), *MATERIAL.glob("*/[cv]*.py")]
    assert len(files) > 10
    for file in files:
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            modules = [each.name for each in node.names] if isinstance(node, ast.Import) else []
            for module in [node.module] if isinstance(node, ast.ImportFrom) else modules:
                ours = re.match("controllers|experiments|testbed|mplslab.", module)
                assert not ours or module == "mplslab.exercise", file
            assert not (isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr)), file


@pytest.mark.packets
@pytest.mark.parametrize("dataplane", ["kernel"])
def test_a_bypass_with_other_labels_passes_on_linux_mpls(dataplane, tmp_path, runners, monkeypatch):
    on_packets(runners, dataplane, monkeypatch)
    changes = [("600", "16"), ("700", "16")]
    found = mark(handed_in(tmp_path, "fast-reroute", solution=True, changes=changes))
    assert found.verdict == "pass", found
    assert found.criteria[-1].seen == "link X-Y carried [16/301] and [16/302]"


@pytest.mark.packets
@pytest.mark.shared_core
def test_delivery_without_labels_or_by_another_route_is_no_lsp(tmp_path, runners, monkeypatch):
    on_packets(runners, "openflow", monkeypatch)
    text = "A h-D push 20 E\nE 20 pop D\nD h-A forward E\nE h-A forward A\n"
    assert list(failed(mark(handed_in(tmp_path, "first-lsp", text=text)))) == [
        "A to D: route and labels",
        "D to A: route and labels",
    ]


@pytest.mark.parametrize(
    ("entries", "hint"),
    [
        ("B 100 swap 200 C", "Each router needs an entry"),
        ("B 100 pop C", "C got plain IP"),
        ("B 100 swap 200 C\nC 200 swap 100 B", "It went in a circle"),
    ],
)
def test_a_lost_probe_gets_the_hint_for_how_it_was_lost(entries, hint, tmp_path):
    folder = handed_in(tmp_path, "first-lsp", text=f"A h-D push 100 B\n{entries}")
    assert mark(folder, options=SIM).criteria[0].hint.startswith(hint)


@pytest.mark.parametrize(
    ("other", "faults"),
    [
        ("push 101 B\nB 101 swap 200 C", []),
        ("push 20 E\nE 20 pop D", ["A to D: route and labels"]),
        ("push 101 B", ["A to D: delivery", "A to D: route and labels"]),
    ],
)
def test_every_branch_must_pass_even_if_the_probe_takes_a_good_one(
    other, faults, tmp_path, monkeypatch
):
    def lucky_probes(_, config, platform, entries, probes):
        def along(route):
            arcs = (config.topology.arcs_between(*ends)[0] for ends in pairwise(route))
            crossings = tuple(Crossing(arc, (100,), (), None) for arc in arcs)
            return ProbeResult(crossings, arrived=True, host=route[-1], probes=1)

        return [along({"A": "ABCD", "D": "DEA"}[probe.source]) for probe in probes]

    sandbox = SimpleNamespace(call=lucky_probes)
    host = SimpleNamespace(dataplane="openflow", platform=lambda: None, sandbox=sandbox)
    monkeypatch.setattr(CheckContext, "runner", lambda _: SimpleNamespace(host=host))
    changes = [("push 100   B", f"push 100 B or {other}")]
    found = mark(handed_in(tmp_path, "first-lsp", solution=True, changes=changes))
    assert list(failed(found)) == faults


@pytest.mark.parametrize("name", NAMES)
def test_a_handout_has_its_parts_and_only_commands_that_exist(name):
    exercise = built_in(name, "20417")
    handout, answers = exercise.text("handout.md"), exercise.text("solution/ANSWERS.md")
    minutes = exercise.manifest.minutes
    assert re.findall("^## (.*)", handout, re.M) == ["Goal", "Background", "Steps", "Questions"]
    hours = f"{minutes // 60} hours"
    assert re.search(f"^Time: about ({minutes} minutes|{hours})", handout, re.M)
    asked, answered = (re.findall(r"^\d\.", x, re.M) for x in (handout.split("##")[-1], answers))
    assert asked == answered != []
    commands = re.findall(r"^ +(?:sudo )?\./lab ([^<>\n]*)", handout, re.M)
    assert "exercise check DIR/" in commands
    root = typer.main.get_command(app)
    for line in commands:
        command, words = root, shlex.split(line)
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        command.make_context(name, words)
    for file in set(re.findall(r"DIR/([^\s/`]+)", handout)) - {"mine.csv", "seen"}:
        assert file in exercise.part("starter/")


class Model:
    """In place of a runner: the fluid model, with the first runs spoilt as by a busy machine."""

    def __init__(self, monkeypatch, spoilt=0, admits_it=True):
        self.runs, self._spoilt, self._admits_it = 0, spoilt, admits_it
        monkeypatch.setattr(CheckContext, "runner", lambda _: SimpleNamespace(run=self._run))

    def _run(self, scenario, policy):
        run = simulate(scenario, policy)
        self.runs += 1
        if self.runs > self._spoilt:
            return run
        flows = [replace(flow, loss_percent=30.0) for flow in run.flows]
        warnings = [f"{DOUBT}: senders fell behind."] * self._admits_it
        return replace(run, flows=flows, trusted=not warnings, warnings=warnings)


@pytest.mark.parametrize("admits_it", [True, False])
@pytest.mark.parametrize(("spoilt", "verdict"), [(ATTEMPTS - 1, "pass"), (ATTEMPTS, "not judged")])
def test_a_busy_machine_fails_no_right_answer(spoilt, verdict, admits_it, tmp_path, monkeypatch):
    model = Model(monkeypatch, spoilt, admits_it)
    found = mark(handed_in(tmp_path, "congestion", solution=True))
    assert (found.verdict, model.runs) == (verdict, ATTEMPTS)
    assert (found.score is None) == ("could not be judged" in "".join(found.notes))


@pytest.mark.parametrize(
    "change",
    [
        ("capacity: 1Mbps", "capacity: 1Gbps"),
        ("rate: 650kbps", "rate: 65kbps"),
        ("  - {name: backup", "#"),
        ("[static]", "[cheat.py]"),
    ],
)
def test_changing_what_is_given_does_not_help(change, tmp_path, monkeypatch):
    Model(monkeypatch)
    folder = handed_in(tmp_path, "congestion", changes=[change])
    (folder / "cheat.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    found = mark(folder)
    assert list(failed(found)) == ["capacity", "loss"]
    assert "other changes were ignored" in found.notes[0]
    assert not (tmp_path / "ran").exists()


def test_a_wrong_path_is_reported_on_the_students_line(tmp_path):
    changes = [("name: congestion", "\n\n\nname: congestion"), ("[B, C, F]", "[B, F]")]
    folder = handed_in(tmp_path, "congestion", changes=changes)
    line = (folder / "scenario.yaml").read_text().split("[B, F]")[0].count("\n") + 1
    assert failed(mark(folder)) == {
        "readable": f"scenario.yaml:{line}: flow backup: there is no link between B and F"
    }


@pytest.mark.parametrize(
    ("changes", "faults"),
    [
        ([("EF, priority: 0", "AF, priority: 7, Hold-Priority: 1")], []),
        ([("AF, priority: 3", "EF, priority: 7")], ["video admitted", "only backup", "video q"]),
        ([("class: BE", "class: EF"), ("AF", "EF")], ["voice quality", "video quality"]),
    ],
)
def test_class_and_priority_are_judged_apart(changes, faults, tmp_path, monkeypatch):
    Model(monkeypatch)
    found = mark(handed_in(tmp_path, "classes", solution=True, changes=changes))
    assert len(failed(found)) == len(faults), found
    assert all(map(str.startswith, failed(found), faults))
    assert not found.notes


def test_voice_may_not_be_preempted_though_it_gets_its_path_back(tmp_path, monkeypatch):
    Model(monkeypatch)
    changes = [("EF, priority: 0", "EF, priority: 7")]
    assert failed(mark(handed_in(tmp_path, "classes", solution=True, changes=changes))) == {
        "only backup moves": "voice was preempted"
    }


@pytest.mark.parametrize(
    ("change", "faults"),
    [
        ((">= request", "> request"), ["limits", "unseen networks"]),
        (("(distance + arc.metric,", "(distance + arc.metric - 1e-3,"), []),
    ],
)
def test_cspf_takes_any_tie_and_names_a_slip(change, faults, tmp_path):
    assert list(failed(mark(handed_in(tmp_path, "cspf", True, changes=[change])))) == faults


@pytest.mark.parametrize(
    ("name", "code", "what"),
    [
        ("cspf", "network.without('x').shortest_path('A', 'E')", "network.shortest_path"),
        ("cspf", "import networkx", "networkx"),
        ("cspf", BUILT_IN_CSPF, "network.shortest_path"),
        ("contest", "from controllers.policies import optimal", "controllers.te.optimum"),
        ("contest", "from controllers.te.optimum.search import peak", "controllers.te.optimum"),
        ("contest", "from controllers.optimum.search import peak", "controllers.optimum"),
    ],
)
def test_what_would_do_the_exercise_is_withheld(name, code, what, tmp_path):
    found = failed(mark(handed_in(tmp_path, name, text=cspf_that_first(code))))
    assert list(found) == ["runs"]
    assert f"policy.py:10: WithheldError: `{what}` is withheld in this exercise" in found["runs"]


def test_a_missing_policy_is_named_as_missing(tmp_path):
    (handed_in(tmp_path, "cspf") / "policy.py").unlink()
    assert failed(mark(tmp_path)) == {"readable": "policy.py is missing"}


def test_a_search_that_never_ends_scores_nothing_and_is_told_so(tmp_path):
    changes = [("        done.add(here)\n", "")]
    folder = handed_in(tmp_path, "cspf", solution=True, changes=changes)
    found = mark(folder, limits=ResourceLimits(answer_s=0.5))
    (runs,) = found.criteria
    assert (found.score, runs.name) == (0, "runs")
    assert runs.hint.startswith("Your search does not end when no path has room.")
    assert "topology:" in runs.detail


def test_a_failing_random_network_is_shown_as_a_scenario_that_repeats_the_mistake(tmp_path):
    changes = [("arc.source == here:", "arc.source == here and len(routers) < 4:")]
    found = mark(handed_in(tmp_path, "cspf", solution=True, changes=changes))
    assert list(failed(found)) == ["unseen networks"]
    (tmp_path / "case.yaml").write_text(found.criteria[-1].detail)
    theirs, right = mplslab.run(tmp_path / "case.yaml", "sim", policies=[
        str(tmp_path / "policy.py"), "cspf"
    ]).runs  # fmt: skip
    assert f"but {'-'.join(right.flows[0].path)} has room" in found.criteria[-1].seen
    assert theirs.flows[0].path != right.flows[0].path


def test_the_figures_of_cspfs_third_question(tmp_path):
    folder = handed_in(tmp_path, "cspf", solution=True)
    change(
        folder / "scenario.yaml",
        ("last, from: A, to: E, rate: 300", "last, from: A, to: E, rate: 250"),
    )
    (run,) = mplslab.run(folder / "scenario.yaml", "sim").runs
    free = [x.capacity_bps - x.reserved_bps for x in run.links if x.source == "A"]
    assert (sorted(free), run.flows[-1].admitted) == ([0, 50e3, 200e3], False)
    assert "Would a request of 250 kb/s" in built_in("cspf").text("handout.md")


@pytest.mark.parametrize(
    ("name", "old", "new", "faults"),
    [
        ("segments", "push 16004 push 16007  B", "push 16004 push 16008  B", ["to D"]),
        ("shared-risk", "exclude: [radio], ", "", ["colours", "a cut duct"]),
        ("shared-risk", "via: [R]", "via: [S]", ["delay"]),
        ("shared-risk", "protect: node", "protect: link", ["protection"]),
        ("rsvp", "[A, B, C, Y, D, E]", "[A, B, X, C, Y, D, Z, E]", ["delay"]),
        ("auto-bandwidth", "interval: 3s", "interval: 1s", ["holds through the pause"]),
        ("auto-bandwidth", "interval: 3s", "interval: 8s", ["shrinks in time"]),
        ("auto-bandwidth", ", overflow: 1", "", ["grows in time"]),
        ("auto-bandwidth", "overflow: 1", "overflow: 1, maximum: 1.1Mbps", ["reserves the peak"]),
        ("congestion", ", path: [D, E]", "", ["capacity", "loss"]),
        ("ldp", "[B, D], metric: 40", "[B, D], metric: 30", ["red"]),
    ],
)
def test_a_near_miss_fails_for_its_own_reason(name, old, new, faults, tmp_path):
    folder = handed_in(tmp_path, name, solution=True, changes=[(old, new)])
    assert [x for x in failed(mark(folder, options=SIM)) if x != "no loss"] == faults


def test_only_the_editable_routers_and_link_keys_count(tmp_path):
    binding = "B 16004 swap 16004 C", "B 16004 swap 16007 F"
    folder = handed_in(tmp_path / "a", "segments")
    text = re.sub(" +", " ", (folder / "tables.txt").read_text())
    (folder / "tables.txt").write_text(text.replace(*binding))
    found = mark(folder, options=SIM)
    assert "B [16004] C" in failed(found)["to D"]
    assert found.notes == ["Only the entries of A counted; your other changes were ignored."]
    changes = [
        ("  - {between: [A, C], metric: 10}\n", ""),
        ("[B, D], metric: 10", "[B, D], metric: 0"),
    ]
    folder = handed_in(tmp_path / "b", "ldp", changes=changes)
    assert failed(mark(folder, options=SIM))["readable"].startswith("topology.yaml:13: `metric`")
    change(folder / "topology.yaml", ("metric: 0", "metric: 10"))
    assert "A-C-E-F" in failed(mark(folder, options=SIM))["red"]


def test_cspf_withholds_every_search_of_the_view():
    searches = {name for name in vars(Network) if re.fullmatch("[a-z]+est_paths?", name)}
    assert set(policy_worker.SEARCHES) == searches | {"graph"}


def test_the_contests_handout_names_each_rival():
    handout = built_in("contest").text("handout.md")
    listed = re.search("The rivals are (.*?)\n\n", handout, re.S)[1]
    assert set(re.findall("`(.*?)`", listed)) == set(contest_checks().RIVALS)


def test_the_contest_refuses_overbooking_and_scores_moves_as_the_engine_does(tmp_path, monkeypatch):
    monkeypatch.setattr(contest_checks(), "RIVALS", ("ars", "cspf"))
    monkeypatch.setattr(contest_checks(), "ROUNDS", 2)
    greedy = cspf_that_first(
        """
        self.overbook = True
        network.graph()
        return Accept(network.shortest_path(request.source, request.destination))
        """
    )
    assert "is missing" in failed(mark(handed_in(tmp_path / "a", "contest", text=greedy)))["runs"]
    copy = "from controllers.policies import ars\nclass Mine(ars.AdaptiveRouting): pass"
    found = mark(handed_in(tmp_path / "b", "contest", text=copy), seed=2)
    assert list(failed(found)) == ["beats the best"]
    carried = re.search(r"it carried (\S+)", found.criteria[0].seen)[1]
    assert f"ars {carried}," in found.notes[0]


@pytest.mark.parametrize(
    ("text", "faults"),
    [
        ("{chart: EWMA, subgroup: 5, baseline: 16, lambda: 0.3}", []),
        ("{chart: xbar, subgroup: 40, baseline: 2}", ["prompt detection"]),
        ("{chart: xbar, subgroup: 1, baseline: 80, western_electric: true}", ["few false alarms"]),
        ("{chart: ewma, subgroup: 1, baseline: 80, lambda: 0.2}", ["few false alarms"]),
        ("{chart: ewma, subgroup: 5, baseline: 16, lambda: 0.1}", ["prompt detection"]),
        ("{chart: ewma, subgroup: 5, baseline: 16, lambda: 0.5}", []),
        ("{chart: xbar, subgroup: 8, baseline: 10}", []),
        ("{chart: xbar, subgroup: 0}", ["readable"]),
        ("{chart: xbar, subgroup: 10, baseline: 14}", ["readable"]),
        ("{chart: ewma, lambda: 2}", ["readable"]),
    ],
)
def test_a_chart_may_be_neither_deaf_nor_jumpy(text, faults, tmp_path):
    assert list(failed(mark(handed_in(tmp_path, "control-chart", text=text)))) == faults
