"""`mplslab.run` and `mplslab.simulate`."""

import csv
import gc
import json
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from enum import Enum
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mplslab
from controllers import memory
from experiments.scenario.reading.python_values import python_document
from experiments.scenario.scenario_file import parse_scenario
from mplslab import Accept, InputError, LabError, Policy, Reject, TrafficClass
from tests.mplslab.test_cli import example, sim
from tests.mplslab.test_cli import mplslab as command

pytestmark = pytest.mark.slow

FLOW = {"name": "a", "from": "A", "to": "D", "rate": "1Mbps"}
DIAMOND = {
    "topology": {
        "routers": ["A", "B", "C", "D"],
        "links": [{"between": list(ends)} for ends in ("AB", "BD", "AC", "CD")],
    },
    "duration": "1s",
    "flows": [FLOW, FLOW | {"name": "=b"}],
}
RUN_TABLES = [
    "summary",
    "flows",
    "series",
    "links",
    "link_series",
    "events",
    "paths",
    "messages",
    "setups",
]

# It has no guard for `__main__`. Its policy uses a variable of the script, and keeps a count.
SCRIPT = f"""\
import json, sys
import mplslab

class FirstOnly(mplslab.Policy):
    asked = 0
    def __init__(self, limit=1):
        self.limit = limit
    def place(self, network, request):
        type(self).asked += 1
        if self.asked > self.limit:
            return mplslab.Reject("enough")
        return mplslab.Accept(["A", VIA, "D"])

def show(rows):
    print(json.dumps([[row["policy"], row["path"]] for row in rows]))

scenario, VIA = {DIAMOND!r}, "C"
"""
VIA_C = ["A", "C", "D"]


@dataclass(frozen=True)
class Via(Policy):
    router: str = "B"

    def place(self, network, request):
        return Accept([request.source, self.router, request.destination])


class Failing(Policy):
    def place(self, network, request):
        return 1 / 0


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def python(*arguments, stdin=None):
    done = subprocess.run([sys.executable, *arguments], input=stdin, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def paths(result):
    return {row["policy"]: "".join(row["path"]) for row in result.flows if row["name"] == "a"}


def assert_same_as_file(rows, path):
    def cell(value):
        if isinstance(value, list):
            return " > ".join(map(str, value))
        return "" if value is None else json.dumps(value) if isinstance(value, bool) else str(value)

    with path.open(encoding="utf-8", newline="") as file:
        header, *lines = csv.reader(file)
    assert all(list(row) == header for row in rows)
    written = [[each.removeprefix("'") for each in line] for line in lines]
    assert [[cell(value) for value in row.values()] for row in rows] == written


def test_without_out_nothing_is_written(tmp_path):
    run, simulation = mplslab.run("concentrator", "sim"), mplslab.simulate("stream", jobs=1)
    assert [round(row["loss_percent"], -1) for row in run.summary] == [30, 0]
    assert [each.totals.admitted for each in run.runs] == [3, 3]
    assert [each.policy for each in simulation.runs] == ["traditional", "team"]
    assert "simulated" in repr(run) and "traditional, team" in repr(simulation)
    assert (run.folder, simulation.folder, list(tmp_path.iterdir())) == (None, None, [])


def test_a_run_holds_what_its_files_hold():
    result = mplslab.run(DIAMOND, "sim", policies=["spf", Via("C")], out="out")
    assert result.folder == Path("out") and "<svg" in Path("out/report.html").read_text("utf-8")
    assert result.data == json.loads(Path("out/result.json").read_text())
    assert len(list(result.folder.glob("*.csv"))) == len(RUN_TABLES)
    for name in RUN_TABLES:
        assert_same_as_file(getattr(result, name), Path(f"out/{name.replace('_', '-')}.csv"))
    assert result.link_series
    flows = pd.DataFrame(result.flows)
    assert set(flows["name"]) == {"a", "=b"}
    assert (flows["admitted"].dtype, flows["sent"].dtype) == (bool, int)


def test_a_simulation_holds_what_the_command_writes(tmp_path):
    result = mplslab.simulate("stream", seed=4, seeds=2, tables=True, jobs=1, out=Path("ours"))
    assert result.data == json.loads(Path("ours/simulation.json").read_text())
    flags = ["--seed", "4", "--seeds", "2", "--tables", "--jobs", "1", "--out", "theirs", "--json"]
    theirs = json.loads(command("simulate", "stream", *flags, cwd=tmp_path).stdout)
    assert result.data | {"created": None} == theirs | {"created": None}
    assert {x.name for x in Path("ours").iterdir()} == {x.name for x in Path("theirs").iterdir()}
    for name in ("summary", "figures", "series", "final_lsps", "final_requests"):
        file = "runs" if name == "figures" else name.replace("_", "-")
        assert getattr(result, name)
        assert_same_as_file(getattr(result, name), Path(f"theirs/{file}.csv"))
    with pytest.raises(InputError, match="only with tables=True"):
        _ = mplslab.simulate(DIAMOND).final_lsps


def test_python_values_mean_what_the_text_means_and_the_result_can_be_repeated(tmp_path):
    Path("net.yaml").write_text("routers: [1, 2]\nlinks: [{between: [1, 2]}]")
    flow = {"name": "a", "from": 1, "to": np.int64(2), "rate": np.float32(1.5e6), "stop": None}
    values = {
        "topology": Path("net.yaml"),
        "Duration": 2.5,
        "php": np.False_,
        "policies": ({"name": "cspf", "police": True, "measurement": {"interval": 1}},),
        "flows": (flow | {"class": TrafficClass.EF, "path": range(1, 3)},),
        "requests": {"arrivals": "2/s", "size": np.array([1e5, 2e5]), "holding": 1},
    }
    Path("scenario.yaml").write_text("""
        topology: net.yaml
        duration: 2500ms
        php: false
        policies: [{name: cspf, police: true, measurement: {interval: 1s}}]
        flows: [{name: a, from: 1, to: 2, rate: 1.5Mbps, class: EF, path: [1, 2]}]
        requests: {arrivals: 2/s, size: [100kbps, 200kbps], holding: 1s}
    """)
    result = mplslab.run(values, "sim", seed=np.int32(3), out="out")
    assert len(result.flows) > 1
    for source in (Path("scenario.yaml"), "out/result.json", result.data):
        assert mplslab.run(source, "sim", seed=3).flows == result.flows


ENDLESS = []
ENDLESS.append(ENDLESS)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"flows": [FLOW | {"to": "E"}]}, "scenario['flows'][0]['to']: flow a: unknown router 'E'"),
        ({"flows": [FLOW | {"rate": "5"}]}, "scenario['flows'][0]['rate']: `rate`: '5' needs a"),
        ({"flows": [FLOW | {"rate": True}]}, "scenario['flows'][0]['rate']: `rate`: 'true' is not"),
        ({"duration": -1}, "scenario['duration']: `duration`: '-1s' is negative"),
        ({"duration": float("nan")}, "scenario['duration']: `duration`: 'nans' is not a time"),
        ({"durations": 1}, "scenario['durations']: unknown key 'durations'; did you mean"),
        ({"Flows": []}, "scenario: the key 'flows' is repeated"),
        ({"flows": None}, "scenario: `flows` is missing"),
        ({"flows": {1, 2}}, "scenario['flows']: expected text, a number"),
        ({"flows": [FLOW] * 250_001}, "scenario['flows']: more flows than the limit"),
        ({"flows": ENDLESS}, "scenario['flows'][0]: nested more than 32 deep"),
        ({None: 1}, "scenario: a key must be text or a number, not None"),
        ({"policies": ["spf", "cspff"]}, "scenario['policies'][1]: unknown policy 'cspff'"),
        (
            {"topology": {"routers": ["A"], "links": [{"between": ("A", "Z")}]}},
            "scenario['topology']['links'][0]['between']: unknown router 'Z'",
        ),
    ],
)
def test_an_error_names_the_place_in_the_dict(change, message):
    with pytest.raises(InputError) as raised:
        mplslab.run(DIAMOND | change, "sim")
    assert str(raised.value).startswith(message)
    assert raised.value.result is None


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (mplslab.run, {"scenario": 7}, "must be a file, a built-in name or a dict, not int"),
        (mplslab.run, {"scenario": "core100"}, "did you mean 'core10'"),
        (mplslab.run, {"dataplane": "simm"}, "did you mean 'sim'"),
        (mplslab.run, {"pcap": True}, "needs `out`"),
        (mplslab.run, {"dataplane": "sim", "vm": True}, "is for real packets"),
        (mplslab.run, {"seed": 1.5}, "`seed` must be a whole number"),
        (mplslab.run, {"out": True}, "`out` must be the path of a folder"),
        (mplslab.simulate, {"seeds": 0}, "`seeds` must be from 1 to 1,000"),
        (mplslab.simulate, {"jobs": "2"}, "`jobs` must be a whole number"),
        (mplslab.simulate, {"policies": []}, "at least one policy"),
        (mplslab.simulate, {"policies": "cspff"}, "^policies: unknown policy 'cspff'"),
        (mplslab.simulate, {"policies": [dict]}, r"^policies\[0\]: .* not the class dict"),
        (mplslab.simulate, {"policies": Policy}, "Policy needs place"),
        (mplslab.simulate, {"policies": [Via(), Via()]}, "'Via' is repeated"),
        (mplslab.simulate, {"policies": Via(threading.Lock())}, "Via cannot be copied: .*lock"),
        (mplslab.simulate, {"policies": {"name": Via, "route": 1}}, "did you mean 'router'"),
        (mplslab.simulate, {"policies": {"name": Via(), "router": "C"}}, "takes no option"),
    ],
)
def test_a_bad_argument_is_refused(function, arguments, message, tmp_path):
    with pytest.raises(InputError, match=message):
        function(**{"scenario": DIAMOND} | arguments)
    assert not list(tmp_path.iterdir())


def test_every_form_of_policy_runs_and_is_recorded():
    Path("mine.py").write_text(example("docs/students/writing-policies.md", "python"))
    place = Via.place
    policies = [
        "spf",
        Path("mine.py"),
        Via,
        Via("C"),
        {"name": Via, "router": "C", "label": "class"},
        {"name": Via("C"), "label": "instance", "preemption": "PB"},
        {"name": "specra", "routing": [Via("C"), "cspf"]},
    ]
    result = mplslab.run(DIAMOND | {"policies": policies}, "sim")
    assert paths(result) == {
        **dict.fromkeys(["spf", "mine", "Via"], "ABD"),
        **dict.fromkeys(["Via-2", "class", "instance", "specra"], "ACD"),
    }
    assert result.data["scenario"]["policies"][3:5] == [
        {
            "name": f"<instance of {__name__}.Via>",
            "label": "Via-2",
            "attributes": {"router": "'C'"},
        },
        {"name": f"<class {__name__}.Via>", "label": "class", "router": "C"},
    ]
    assert Via.place is place


@pytest.mark.parametrize("jobs", [1, 2])
def test_an_option_may_be_of_an_enum_of_the_script(jobs):
    Mode = Enum("Mode", {"OPEN": "open", "SHUT": "shut"})  # noqa: N806

    @dataclass
    class Gate(Policy):
        mode: Mode

        def place(self, network, request):
            return Accept(VIA_C) if self.mode is Mode.OPEN else Reject("shut")

    policies = [{"name": Gate, "mode": mode} for mode in Mode]
    result = mplslab.simulate(DIAMOND, policies=policies, jobs=jobs)
    assert [run.admission.rejected for run in result.runs] == [0, 2]


def test_a_result_with_an_object_is_repeated_only_with_its_policy(tmp_path):
    mplslab.run(DIAMOND, "sim", policies=[Via("C"), "spf"], out="out")
    done = sim("out/result.json", cwd=tmp_path)
    assert done.returncode == 2 and "was an object in a Python script" in done.stderr
    again = mplslab.run("out/result.json", "sim", policies=[Via("C"), "spf"])
    assert paths(again) == {"Via": "ACD", "spf": "ABD"}


@pytest.mark.parametrize("source", ["file", "standard input"])
def test_each_run_has_a_fresh_copy_of_a_policy_of_the_script(source):
    code = f"""{SCRIPT}
for VIA in "CB":
    show(mplslab.run(scenario, "sim", policies=[FirstOnly, FirstOnly(2)]).flows)
for jobs in (1, 2):
    result = mplslab.simulate(scenario, policies=FirstOnly(), seeds=3, jobs=jobs)
    print([run.admission.rejected for run in result.runs])
print(FirstOnly.asked)
"""
    Path("script.py").write_text(code)
    *runs, here, in_workers, asked = (
        python("script.py") if source == "file" else python("-", stdin=code)
    )
    for via, rows in zip("CB", runs, strict=True):
        path = ["A", via, "D"]
        assert [path for _, path in rows] == [path, None, path, path]
    assert (here, in_workers, asked) == ([1, 1, 1], [1, 1, 1], 0)


def test_an_error_in_a_policy_with_no_source_file_has_its_line():
    code = f"""{SCRIPT}
del VIA
try:
    mplslab.simulate(scenario, policies=[FirstOnly, "spf"], jobs=2)
except mplslab.LabError as error:
    print(json.dumps(str(error)))
"""
    assert "<stdin>:12: NameError: name 'VIA'" in python("-", stdin=code)[0]


@pytest.mark.parametrize("out", [None, "out"])
def test_a_failure_raises_and_keeps_what_was_measured(out):
    for function, options in ((mplslab.run, {"dataplane": "sim"}), (mplslab.simulate, {"jobs": 1})):
        with pytest.raises(LabError, match=r"test_scripting.py:\d+: ZeroDivisionError") as raised:
            function(DIAMOND, policies=[Failing, "spf"], out=out, **options)
        result = raised.value.result
        assert result.data["partial"] and result.data["faults"][0]["policy"] == "Failing"
        assert result.runs[-1].admission.requests == 2
        assert result.folder == (out and Path(out))


def test_ctrl_c_keeps_what_was_measured():
    class Interrupting(Via):
        def place(self, network, request):
            signal.raise_signal(signal.SIGINT)
            return Reject("no")

    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt) as raised:
            mplslab.run(DIAMOND, "sim", policies=["spf", Interrupting, "cspf"])
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert raised.value.result.data["partial"]
    assert raised.value.result.runs[0].totals.admitted == 2


def test_an_object_that_hangs_is_stopped():
    class Hanging(Policy):
        time_limit_s = 0.1

        def place(self, network, request):
            while True:
                pass

    with pytest.raises(LabError, match=r"no decision within 0\.1 s"):
        mplslab.run(DIAMOND, "sim", policies=Hanging())


def test_threads_may_call_them_at_once():
    usual = gc.get_threshold()
    with ThreadPoolExecutor(4) as pool:
        simulation = pool.submit(mplslab.simulate, DIAMOND, policies=Via, seeds=2, jobs=2)
        runs = [pool.submit(mplslab.run, DIAMOND, "sim", policies=Via(via)) for via in "BCBC"]
    assert [paths(run.result())["Via"] for run in runs] == ["ABD", "ACD", "ABD", "ACD"]
    assert [row["requests"] for row in simulation.result().figures] == [2, 2]
    assert gc.get_threshold() == usual


def test_a_loop_does_not_keep_the_garbage_of_its_runs(monkeypatch):
    from controllers.te.engine import Engine

    def engines():
        return sum(type(each) is Engine for each in gc.get_objects())

    monkeypatch.setattr(memory, "_BULK_THRESHOLD", 5_000)
    gc.collect()
    before = engines()
    for _ in range(30):
        mplslab.run("concentrator", "sim")
    assert engines() - before < 30, "of 60"


def test_the_import_loads_no_slow_library():
    code = "import json, sys, mplslab; print(json.dumps(list(sys.modules)))"
    assert not {"cloudpickle", "experiments", "pandas", "pydantic"} & set(python("-c", code)[0])


def test_the_example_in_the_docs_works(capsys):
    names = {}
    exec(example("docs/researchers/studies.md", "python"), names)
    spf, cspf = names["result"].summary
    assert spf["loss_percent"] > cspf["loss_percent"] == 0
    assert capsys.readouterr().out.count("cspf") == 3


@pytest.mark.packets
def test_a_policy_of_the_script_routes_real_packets(root, tmp_path):
    code = f"""{SCRIPT}
result = mplslab.run(scenario, "openflow", policies=FirstOnly())
show(result.flows)
print(json.dumps([result.runs[0].simulated, [x["to"] for x in result.links if x["packets"]]]))
"""
    rows, (simulated, reached) = python("-", stdin=code)
    assert rows == [["FirstOnly", VIA_C], ["FirstOnly", None]]
    assert not simulated and {"C", "D"} <= set(reached) and "B" not in reached
    assert not list(tmp_path.iterdir())


@pytest.mark.packets
@pytest.mark.parametrize("dataplane", ["kernel"])
def test_a_policy_object_reaches_the_lab_vm(dataplane, runners):
    """In the VM that other tests have started, which saves half a minute."""

    class Local(Via):
        def place(self, network, request):
            return super().place(network, request)

    loaded = parse_scenario(python_document("scenario", DIAMOND | {"policies": [Local("C")]}))
    run = runners(dataplane).run(loaded, loaded.policies[0])
    assert run.vm and [(flow.path, flow.loss_percent) for flow in run.flows] == [(VIA_C, 0)] * 2
