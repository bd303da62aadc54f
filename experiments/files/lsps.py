"""LSPs that are there from the start: the `lsps` of a scenario, or of a file of their own."""

from pathlib import Path

from controllers.lsp import Request
from controllers.topology import Topology
from experiments.files.demands import DemandSection
from experiments.files.document import Document, read_document
from experiments.files.fields import FieldError, Prose, Rate, Section, parse


class LspSection(DemandSection):
    bandwidth: Rate

    def lsp(self, topology: Topology) -> Request:
        """Raises `FieldError`."""
        return self.request(self.bandwidth, topology, pinned=True, hosts=False)


class LspFileSection(Section):
    description: Prose = ""
    lsps: list[LspSection]


def is_lsp_file(document: Document) -> bool:
    return "lsps" in document.data and "topology" not in document.data


def build_lsps(sections: list[LspSection], topology: Topology) -> tuple[Request, ...]:
    """Raises `FieldError`."""
    lsps: list[Request] = []
    names: set[str] = set()
    for index, section in enumerate(sections):
        for name in section.names:
            if name in names:
                raise FieldError(f"the LSP name {name!r} is repeated", index, "name")
            names.add(name)
        try:
            lsps.append(section.lsp(topology))
        except FieldError as error:
            raise FieldError(f"LSP {section.name}: {error}", index, *error.place) from None
    return tuple(lsps)


def load_lsps(path: Path, topology: Topology) -> tuple[Request, ...]:
    document = read_document(path)
    try:
        return build_lsps(parse(document, LspFileSection).lsps, topology)
    except FieldError as error:
        raise document.error(("lsps", *error.place), str(error)) from None
