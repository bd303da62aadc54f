"""Past a limit a file is refused, without being read or expanded further than it takes."""

import os
import re
from pathlib import Path

import pytest

from controllers.errors import InputError
from experiments.scenario.networks import load_topology
from experiments.scenario.reading import limits
from experiments.scenario.reading.column import read_column
from experiments.scenario.scenario_file import load_scenario

BOMB = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(25))
STREAM = "requests: {arrivals: 1/s, size: 1M, holding: 1s}\n"
UNREAD = "]] not: [YAML"


def routers(number):
    return f"topology: {{routers: [{', '.join(map(str, range(number)))}], links: []}}\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BOMB, ":8: more than 2,000,000 values, with aliases expanded"),
        (f"a: &a {'x' * 100_000}\nb: [{'*a, ' * 3000}]", ":2: more than 2,000,000 values"),
        ("a: " + "[" * 1_000_000, ":1: nested more than 32 deep"),
        (
            "a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(40)),
            ":33: nested",
        ),
        (routers(10_001) + UNREAD, ":1: more routers than the limit of 10,000"),
        ("flows:\n" + "- x\n" * 250_001 + UNREAD, ":250002: more flows than the limit of 250,000"),
        (routers(1500) + STREAM, ":2: more pairs of routers than the limit of 2,000,000"),
        (routers(2) + STREAM.replace("1/s", "2e6/s"), ":2: .* the limit is 10,000,000"),
        (routers(2) + STREAM + f"duration: {'9' * 100_000}s", r":3: .{900,2100}$"),
    ],
    ids=["aliases", "long", "nested", "chained", "routers", "flows", "pairs", "requests", "value"],
)
def test_a_file_past_a_limit(tmp_path, text, message):
    (tmp_path / "s.yaml").write_text(text)
    with pytest.raises(InputError, match=rf"s\.yaml{message}"):
        load_scenario(str(tmp_path / "s.yaml"))


def test_a_table_past_a_limit(tmp_path):
    for text, things in (("a,b\n" * 1_000_001, "lines"), ("a," * 2_000_001, "cells")):
        (tmp_path / "t.csv").write_text(text)
        with pytest.raises(InputError, match=f"more {things} than the limit"):
            load_topology(str(tmp_path / "t.csv"))


def test_a_huge_file_is_refused_but_a_huge_result_runs_again(tmp_path):
    path = tmp_path / "result.json"
    scenario = '{"topology": "core10", "commands": ["1 request r E1 E2 1M"]}'
    path.write_text(f'{{\n "format": 1,\n "scenario": {scenario},\n "runs": [')
    os.truncate(path, 1 << 30)
    assert load_scenario(str(path)).flows[0].name == "r"
    path.write_text("")
    os.truncate(path, 1 << 30)
    with pytest.raises(InputError, match="larger than the limit of 64 MiB"):
        load_scenario(str(path))


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="there are no such files here")
def test_a_device_or_an_idle_pipe_is_refused_and_a_pipe_in_use_is_read(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for read in (load_scenario, load_topology, lambda name: read_column(Path(name))):
        with pytest.raises(InputError, match="/dev/zero is a device"):
            read("/dev/zero")
        with pytest.raises(InputError, match="is a pipe, and nothing was written to it"):
            read(str(tmp_path / "pipe"))
    reading, writing = os.pipe()
    os.write(writing, b"routers: [A]\nlinks: []\n")
    os.close(writing)
    assert list(load_topology(f"/dev/fd/{reading}").routers) == ["A"]
    os.close(reading)


def test_the_manual_states_each_limit():
    manual = (Path(__file__).parents[3] / "docs/reference/scenarios.md").read_text(encoding="utf-8")
    stated = re.findall(r"[\d,]*\d", manual.partition("## Limits")[2])
    for name, value in vars(limits).items():
        if name.startswith("MAX_") and isinstance(value, int):
            assert f"{value >> 20 if name == 'MAX_BYTES' else value:,}" in stated, name
