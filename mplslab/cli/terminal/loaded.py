"""What `lsp load` prints."""

from controllers.units import count
from mplslab.lab import Json

_MOST_SHOWN = 20


def show(answer: Json) -> None:
    if answer["what_if"]:
        print("Tried on a copy; the lab is unchanged.")
    refused = answer["refused"]
    print(f"{count(answer['placed'], 'LSP')} set up, and {len(refused):,} refused.")
    for each in refused[:_MOST_SHOWN]:
        print(f"LSP {each['name']} was refused: {each['why']}")
    if len(refused) > _MOST_SHOWN:
        print("--json lists the other refusals.")
    if others := sum(event["what"] not in ("placed", "rejected") for event in answer["changes"]):
        print(f"That made {count(others, 'other change')}, which `events` lists.")
