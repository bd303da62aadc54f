"""Read an exercise's folder, and fill in the variant of one student."""

import difflib
import os
import random
import re
import shutil
import sys
import tempfile
import traceback
import unicodedata
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache, cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

import jinja2

import configs
from controllers.errors import InputError
from controllers.loading.spec import with_location
from controllers.topology import Topology
from experiments.scenario.networks import load_topology
from experiments.scenario.reading.document import Document, parse_document, read_document
from experiments.scenario.reading.fields import FieldError, checked_name, errors_in, parse
from experiments.scenario.reading.files import decode, read_bytes
from mplslab.course.manifest import (
    ANSWERS_YAML,
    PROBE_KINDS,
    RUN_KINDS,
    SCENARIO,
    TOPOLOGY,
    ChecksFile,
    Manifest,
)

MATERIAL = Path(configs.__file__).parent / "exercises"
"""The folder of the built-in exercises."""

MANIFEST, HANDOUT = "manifest.yaml", "handout.md"
STARTER, SOLUTION, HIDDEN = "starter/", "solution/", "hidden/"
CHECKS_PY = ("checks.py", f"{HIDDEN}checks.py")
VARIANTS = VARIANTS_YAML, VARIANTS_PY = "variants.yaml", "variants.py"
_HIDDEN_CHECKS = f"{HIDDEN}checks.yaml"
_TEMPLATES = (".yaml", ".md", ".txt", ".csv")


class Exercise:
    """`files` has every part of the folder by its path, as it is for the `student`.

    With no student, that is the standard variant. A fault in the folder raises `InputError`.
    """

    def __init__(self, folder: Path, student: str | None = None) -> None:
        self.folder = folder
        self.student = None if student is None else student_name(student)
        self.templates = _read_folder(folder)
        self.varies = any(name in self.templates for name in VARIANTS)
        self._load_variant(None)
        if self.student and self.varies:
            seed = unicodedata.normalize("NFKC", f"{self.name}\n{self.student.casefold()}")
            self._load_variant(random.Random(seed))
        if owner := self.manifest.student:
            if self.student and self.student.casefold() != owner.casefold():
                raise InputError(f"{folder} has only the variant of {owner}")
            self.student = owner

    @property
    def name(self) -> str:
        return self.manifest.name

    def part(self, prefix: str) -> dict[str, bytes]:
        """The files of a subfolder, by their paths in it."""
        found = (name for name in self.files if name.startswith(prefix))
        return {name.removeprefix(prefix): self.files[name] for name in found}

    def text(self, name: str) -> str:
        return decode(self.files[name], self.folder / name)

    def given(self, name: str) -> Path:
        """The checker's own copy of a file, such as `starter/topology.yaml`."""
        return self._copy / name

    @contextmanager
    def naming_its_folder(self) -> Iterator[None]:
        """Let errors name the exercise's files, and not their temporary copies."""
        try:
            yield
        except InputError as error:
            raise type(error)(str(error).replace(str(self._copy), str(self.folder))) from None

    @cached_property
    def topology(self) -> Topology:
        """The network of an exercise that is checked with probes."""
        return load_topology(str(self.given(STARTER + TOPOLOGY)))

    @cached_property
    def scenario_document(self) -> Document:
        return read_document(self.given(STARTER + SCENARIO))

    def module(self, name: str) -> ModuleType:
        """One of the exercise's own Python files. Unlike submitted code, it is not confined."""
        with errors_of(self.folder / name):
            return _module(self.folder / name, self.templates[name])

    @cached_property
    def _copy(self) -> Path:
        copy = Path(tempfile.mkdtemp(prefix="mplslab-exercise-"))
        weakref.finalize(self, _remove, copy, os.getpid())
        for name, content in self.files.items():
            if name.startswith((STARTER, HIDDEN)):
                (copy / name).parent.mkdir(parents=True, exist_ok=True)
                (copy / name).write_bytes(content)
        return copy

    def with_each_choice(self) -> Iterator["Exercise"]:
        """Variants that together have every choice of variants.yaml."""
        for position in range(1, max(map(len, self._choices().values()), default=0)):
            other = Exercise(self.folder)
            other._load_variant(None, position)
            yield other

    def _load_variant(self, rng: random.Random | None, position: int = 0) -> None:
        """With no `rng`, take the choice at that position in each list."""
        self.files = self._filled(self._values(rng, position)) if self.varies else self.templates
        self.manifest_document = document = self._document(MANIFEST)
        self.manifest = parse(document, Manifest)
        self.check_files: list[tuple[Document, ChecksFile]] = [(document, self.manifest)]
        if _HIDDEN_CHECKS in self.files:
            hidden = parse(more := self._document(_HIDDEN_CHECKS), ChecksFile)
            with errors_in(more):
                hidden.require_suits(self.manifest.kind, self.manifest.checks)
            self.check_files.append((more, hidden))
        self.checks = [check for _, file in self.check_files for check in file.checks]
        self._require_parts(document)

    def _require_parts(self, document: Document) -> None:
        manifest = self.manifest
        needed = {HANDOUT: "title", STARTER + manifest.answer: "answer"}
        if manifest.kind in PROBE_KINDS:
            needed[STARTER + TOPOLOGY] = "kind"
        if manifest.kind in RUN_KINDS:
            needed[STARTER + SCENARIO] = "kind"
        if any(check.answers for check in self.checks):
            needed[STARTER + ANSWERS_YAML] = "checks"
        for name, key in needed.items():
            if name not in self.files:
                raise document.error((key,), f"the exercise needs the file {name}")
        if not (self.checks or self.part(HIDDEN) or CHECKS_PY[0] in self.files):
            raise document.error(("checks",), "it has no `checks`, and no checks.py beside it")

    def _document(self, name: str) -> Document:
        return parse_document(self.text(name), self.folder / name, fold=True)

    def _filled(self, values: Mapping[str, Any]) -> dict[str, bytes]:
        files = dict(self.templates)
        for name, content in self.templates.items():
            if name in values:
                files[name] = str(values[name]).encode()
            elif name.endswith(_TEMPLATES) and name not in VARIANTS:
                files[name] = _render(self.folder / name, content, values).encode()
        return files

    def _choices(self) -> dict[str, list[Any]]:
        if VARIANTS_YAML not in self.templates:
            return {}
        path = self.folder / VARIANTS_YAML
        document = parse_document(decode(self.templates[VARIANTS_YAML], path), path)
        for key, choices in document.data.items():
            if not (isinstance(choices, list) and choices):
                raise document.error((key,), f"`{key}` must list its choices, as in [a, b]")
        return dict(document.data)

    def _values(self, rng: random.Random | None, position: int) -> dict[str, Any]:
        values = {
            key: rng.choice(choices) if rng else choices[position % len(choices)]
            for key, choices in self._choices().items()
        }
        if VARIANTS_PY in self.templates:
            module = self.module(VARIANTS_PY)
            with errors_of(self.folder / VARIANTS_PY):
                if not isinstance(drawn := module.variant(rng), Mapping):
                    raise TypeError("`variant` must return a dict")
                values |= drawn
        return values


def student_name(text: str) -> str:
    try:
        return checked_name(" ".join(text.split()))
    except FieldError as error:
        raise InputError(f"a student's name or number: {error}") from None


@contextmanager
def errors_of(file: Path, *passing: type[Exception]) -> Iterator[None]:
    """Turn an exception in an exercise's Python file into an error with the file and the line."""
    try:
        yield
    except passing:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(with_location(error, str(file))) from None


@cache
def _module(file: Path, source: bytes) -> ModuleType:
    """It runs once for a whole class, and leaves no bytecode in the folder."""
    module = ModuleType(f"exercise_{abs(hash((file, source))):x}")
    module.__file__ = str(file)
    sys.modules[module.__name__] = module  # Dataclasses look for their module there.
    exec(compile(source, file, "exec"), vars(module))
    return module


def _render(file: Path, content: bytes, values: Mapping[str, Any]) -> str:
    environment = jinja2.Environment(undefined=jinja2.StrictUndefined, keep_trailing_newline=True)
    # Jinja would drop a comment's line ends, and later errors would then name the wrong line.
    text = re.sub(r"(?s){#.*?#}", lambda found: "\n" * found[0].count("\n"), decode(content, file))
    try:
        return environment.from_string(text).render(values)
    except jinja2.TemplateSyntaxError as error:
        raise InputError(f"{file}:{error.lineno}: in a template: {error.message}") from None
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        line = next((frame.lineno for frame in frames if frame.filename == "<template>"), 1)
        raise InputError(f"{file}:{line}: in a template: {error}") from None


def _read_folder(folder: Path) -> dict[str, bytes]:
    """Only the known parts are read, so notes and other files are never handed out."""
    if not folder.is_dir():
        fault = (
            "it is a file; unpack it if it is an archive" if folder.exists() else "it is missing"
        )
        raise InputError(f"{folder} is no exercise's folder: {fault}")
    parts = MANIFEST, HANDOUT, *CHECKS_PY, _HIDDEN_CHECKS, *VARIANTS
    for path in [*folder.glob("*.*"), *folder.glob(f"{HIDDEN}*.*")]:
        name = path.relative_to(folder).as_posix()
        for meant in difflib.get_close_matches(name.lower(), parts, n=1, cutoff=0.9):
            if not (folder / meant).exists():
                raise InputError(f"{path} would be ignored; did you mean {meant}?")
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder} is no exercise: it has no {MANIFEST}")
    paths = [folder / name for name in parts if not name.startswith(HIDDEN)]
    for part in (STARTER, SOLUTION, HIDDEN):
        paths += sorted((folder / part).rglob("*"))
    files = {}
    for path in filter(Path.is_file, paths):
        relative = path.relative_to(folder)
        if not any(part.startswith((".", "__")) or part.endswith("~") for part in relative.parts):
            files[relative.as_posix()] = read_bytes(path)
    return files


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # A forked process must leave the folder to its parent.
        shutil.rmtree(folder, ignore_errors=True)
