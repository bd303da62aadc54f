"""The scripts in experiments/scripts, and `./lab python`."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.image
import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
SCRIPTS = ROOT / "experiments/scripts"


@pytest.fixture
def script(tmp_path):
    """Runs one as sudo does, and gives its first line and the words of each row of its table."""

    def run(name, *arguments):
        done = subprocess.run(
            [sys.executable, SCRIPTS / name, *arguments],
            cwd=tmp_path,
            env={**os.environ, "SUDO_UID": "1234", "SUDO_GID": "4321"},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        title, _, *rows = done.stdout.splitlines()
        return title, [row.split() for row in rows]

    return run


def simulated(output):
    title, rows = output
    assert title.startswith("Simulated")
    return {policy: [float(each) for each in figures] for policy, *figures in rows}


def test_each_script_is_short_documented_and_tested():
    manual = (ROOT / "docs/researchers/studies.md").read_text("utf-8")
    tests = Path(__file__).read_text()
    scripts = list(SCRIPTS.glob("*.py"))
    assert len(scripts) >= 6
    for path in scripts:
        assert len(path.read_text().splitlines()) <= 42, path
        assert f"`{path.name}" in manual and f'script("{path.name}"' in tests


@pytest.mark.parametrize("dataplane", ["sim", pytest.param("openflow", marks=pytest.mark.packets)])
def test_ars_loses_nothing_where_shortest_paths_lose_a_third(script, dataplane, request, tmp_path):
    if dataplane == "sim":
        title, rows = script("ars.py", "sim")
        assert title == "Simulated"
    else:
        request.getfixturevalue("root")
        title, rows = script("ars.py")
        assert title == "Measured on real packets (openflow)"
    assert [row[0] for row in rows] == ["spf"] * 3 + ["ars"] * 3
    assert 25 < sum(float(row[4]) for row in rows[:3]) / 3 < 38
    assert all(float(row[4]) < 1 for row in rows[3:])
    assert rows[-1][2] == "0-3-4-5-6-7-8-9-10"
    assert not list(tmp_path.iterdir())


def test_team_rejects_far_less_and_spares_the_high_priority(script):
    table = simulated(script("team.py"))
    rejected, high, low, dropped = table["team"]
    assert rejected + dropped < table["traditional"][0] / 2
    assert high < low


def test_method_c_rejects_fewer_than_the_other_two(script):
    table = simulated(script("lsp_pairs.py"))
    assert table["pairs-c"][2] < min(table["pairs-a"][1], table["pairs-b"][1])
    assert 0 < table["MostFree"][0] < table["pairs-b"][0]


def test_agents_need_fewer_lsps_and_less_signalling_and_reject_more(script):
    table = simulated(script("lsp_creation.py"))
    pairs = zip(table["lsp-creation"], table["cspf"], strict=True)
    assert [agents < cspf for agents, cspf in pairs] == [True, True, False]


def test_each_way_to_reallocate_rejects_less_and_sends_more(script):
    table = simulated(script("reallocation.py"))
    assert list(table) == ["fixed", "fbo", "fno", "alp"]
    _, rejected, messages = map(list, zip(*table.values(), strict=True))
    assert rejected == sorted(set(rejected), reverse=True)
    assert messages == sorted(set(messages)) and messages[0] == 0


def test_the_loop_draws_a_plot_that_belongs_to_the_caller_of_sudo(script, tmp_path):
    title, (_, *rows, _) = script("plot_load.py")
    table = simulated((title, rows))
    assert list(table) == ["20", "40", "60", "80", "100"]
    cspf, traditional, _ = map(list, zip(*table.values(), strict=True))
    assert cspf == sorted(cspf) and 0 < cspf[-1] < traditional[-1]
    (picture,) = tmp_path.iterdir()
    pixels = matplotlib.image.imread(picture)[..., :3]
    for line in ("C0", "C1", "C2"):
        assert (abs(pixels - matplotlib.colors.to_rgb(line)).max(axis=2) < 0.01).sum() > 200
    if os.geteuid() == 0:
        assert (picture.stat().st_uid, picture.stat().st_gid) == (1234, 4321)


def test_lab_python_passes_on_arguments_input_and_the_exit_status(tmp_path):
    """On a copy of `lab` whose environment is up to date, and with no apt-get to call."""
    here, tools = tmp_path.resolve(), tmp_path / "tools"
    (here / ".venv/bin").mkdir(parents=True)
    (here / ".venv/bin/python").symlink_to(sys.executable)
    tools.mkdir()
    for tool in ("bash", "cat", "cksum", "dirname", "realpath"):
        (tools / tool).symlink_to(shutil.which(tool))
    shutil.copy(ROOT / "lab", here)
    (here / "setup.cfg").write_text("")
    origin = f"{here} {Path(sys.executable).resolve()}\n"
    recipe = subprocess.run(["cksum"], input=origin, capture_output=True, text=True).stdout
    (here / ".venv/stamp").write_text(f"{recipe.strip()} [dev]")
    (here / "mine.py").write_text("import sys; print(sys.executable, sys.argv[1:]); sys.exit(3)")

    def lab(*arguments, stdin=""):
        environment = {**os.environ, "PATH": str(tools), "MPLSLAB_PYTHON": sys.executable}
        environment.pop("MPLSLAB_VENV", None)
        line = ["./lab", "python", *arguments]
        done = subprocess.run(
            line, cwd=here, env=environment, input=stdin, capture_output=True, text=True
        )
        return done.returncode, done.stdout, done.stderr

    assert lab("mine.py", "a b", "--help") == (
        3,
        f"{here}/.venv/bin/python ['a b', '--help']\n",
        "",
    )
    assert lab(stdin="print(6 * 7)") == (0, "42\n", "")


@pytest.mark.packets
@pytest.mark.free_core
def test_a_trained_agent_beats_ecmp_on_real_packets(root, script):
    title, rows = script("learn_splits.py")
    assert "measured on real packets" in title
    ecmp, learned = ([float(each) for each in row[2:]] for row in rows)
    least, reserved, measured = learned
    assert least <= reserved < 1.1 * least and abs(measured - reserved) < 10
    assert measured < 0.8 * ecmp[-1]
