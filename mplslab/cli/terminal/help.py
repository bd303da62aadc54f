"""The commands by topic, as `--help` and the console's `help` list them."""

from typing import Any

from typer.core import TyperGroup

_TOPICS = {
    "Start here": ("demo", "exercise", "doctor"),
    "Run experiments": ("run", "simulate", "sweep", "compare", "survey", "reproduce"),
    "Work on a live lab": (
        "up", "down", "status", "lsp", "request", "traffic", "link", "router",
        "controller",
    ),
    "Look inside it": (
        "dashboard", "console", "events", "tables", "neighbours", "sessions",
        "trace", "capture", "shell", "exec",
    ),
    "Files and tools": ("topo", "validate", "schema", "chart", "bench", "openapi"),
}  # fmt: skip
_WHOLE_SENTENCE = 200


class CommandsByTopic(TyperGroup):
    def topics(self) -> dict[str, list[tuple[str, str]]]:
        """Each topic's commands, with the first sentence of their help."""
        return {
            topic: [(n, self.commands[n].get_short_help_str(_WHOLE_SENTENCE)) for n in names]
            for topic, names in _TOPICS.items()
        }

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for topic, commands in self.topics().items():
            with formatter.section(topic):
                formatter.write_dl([(name.ljust(width), text) for name, text in commands])
