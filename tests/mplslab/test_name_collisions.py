"""A user's own files may have the names of mplslab's packages."""

import subprocess
import sys

import pytest

from controllers.errors import InputError
from controllers.loading.spec import policy_class

RUN = "import mplslab\nprint(len(mplslab.run('concentrator', dataplane='sim').data['runs']))\n"


def python(folder, script, files):
    for name, text in {"script.py": script, **files}.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    command = [sys.executable, "script.py"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("first", ["", "import {}\n"])
@pytest.mark.parametrize(
    ("file", "name", "place"),
    [
        ("controllers.py", "controllers", "controllers.py"),
        ("experiments/__init__.py", "experiments", "experiments"),
        ("testbed.py", "testbed", "testbed.py"),
        ("configs/__init__.py", "configs", "configs"),
    ],
)
def test_a_module_that_hides_ours_is_named(file, name, place, first, tmp_path):
    done = python(tmp_path, first.format(name) + RUN, {file: ""})
    assert done.stderr.splitlines()[-1].startswith(
        f"ImportError: mplslab has a package named {name!r}, and Python finds your "
        f"{tmp_path / place} first. Rename yours"
    )


def test_plain_folders_with_our_names_work_beside_ours(tmp_path):
    files = {
        "configs/a.yaml": "",
        "controllers/notes.txt": "",
        "experiments/mine.py": "print('mine')",
    }
    done = python(tmp_path, RUN + "import experiments.mine, controllers.ledger", files)
    assert (done.stdout, done.returncode) == ("2\nmine\n", 0), done.stderr
    assert "Warning" not in done.stderr


def test_a_module_in_such_a_folder_that_ours_hides_is_named(tmp_path):
    script = RUN + "mplslab.simulate('concentrator', jobs=2)"  # Its workers import ours too.
    done = python(tmp_path, script, {"experiments/run.py": "raise SystemExit('not this one')"})
    assert done.returncode == 0, done.stderr
    assert done.stdout == "2\n"
    assert f"experiments.run, so the one in your {tmp_path / 'experiments'} cannot" in done.stderr


def test_a_policy_is_told_why_it_cannot_import_the_file_beside_it(tmp_path):
    (tmp_path / "controllers.py").write_text("class Pid: ...")
    (tmp_path / "mine.py").write_text("from controllers import Pid")
    with pytest.raises(InputError, match=r"mine.py:1: .*controllers.py cannot be imported.*Rename"):
        policy_class(str(tmp_path / "mine.py"))
