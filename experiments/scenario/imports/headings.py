"""What a column's heading or an attribute's name says: which quantity it is, in which unit."""

import difflib
import re
from dataclasses import dataclass
from functools import lru_cache

from experiments.scenario.reading.numerals import plain

_SYNONYMS = {
    "from": "source src origin orig ingress start a u 1 aend enda end1 endpoint1 "
    "endpointa headend local",
    "to": "target destination dest dst egress end sink b z v 2 bend zend endb endz end2 endpoint2 "
    "endpointb endpointz tailend remote neighbor neighbour peer",
    "capacity": "cap speed linerate",
    "rate": "demand traffic load volume throughput bitrate datarate",
    "bandwidth": "bw value",
    "delay": "latency propdelay propagationdelay onewaydelay",
    "metric": "cost weight igp igpmetric igpcost igpweight ospfcost ospfweight isismetric",
    "queue": "buffer queuesize queuelength buffersize maxqueuesize",
    "length": "distance dist",
    "unit": "units",
    "name": "flow flowname demandname",
}
_ROLES = {word: role for role, words in _SYNONYMS.items() for word in (role, *words.split())}
_PADDING = re.compile(r"^link|^(node|router|site|switch|pop|device)|(node|router|site|id|name)$")
_RATE_UNIT = r"[kmgt]?i?(?:bps|(?:bits?|bytes?)(?:[/_]s(?:ec)?)?|b/s(?:ec)?)"
_BRACKETED = re.compile(r"(.*?)[(\[](?:in )?([^()\[\]]*)[)\]]\W*")
_SUFFIXED = re.compile(
    rf"(?i)(.*?)(?:^|(?: in)?[\s_/,.-]+|(?-i:(?<=[a-z])(?=[A-Z])))"
    rf"({_RATE_UNIT}|[mμu]?s|msec|sec|k?m|mi|miles|packets|pkts)"
)
_JOINED = re.compile(
    r"(?i)(capacity|bandwidth|bw|speed|delay|latency|length|distance)([kmgt]?bps|[mu]s|km)"
)
_IN_A_TITLE = re.compile(rf"(?i)(?<![\d.] )(?<![^\W_])(?!b[iy]t\w*\b(?!/)){_RATE_UNIT}\b")
_LONGEST = 100


@dataclass(frozen=True)
class Heading:
    """`word` is the heading without its unit, in small letters and without punctuation."""

    text: str
    word: str
    unit: str | None

    @staticmethod
    @lru_cache(maxsize=1000)  # Each link of a graph repeats the names.
    def of(cell: str) -> "Heading":
        text, unit = plain(cell)[:_LONGEST], None
        if (
            found := _BRACKETED.fullmatch(text)
            or _SUFFIXED.fullmatch(text)
            or _JOINED.fullmatch(text)
        ):
            text, unit = found[1], found[2].strip().replace("_", "/")
        return Heading(cell, re.sub(r"[\W_]", "", text.casefold()), unit)

    @property
    def role(self) -> str | None:
        if not self.word:
            return "bandwidth" if rate_units(self.unit or "") else None
        if self.word.isdecimal():  # Only as in `node1`.
            return None
        return _ROLES.get(self.word) or _ROLES.get(_PADDING.sub("", self.word))

    def misspelt(self) -> str | None:
        """The role of a heading that it is very like."""
        near = difflib.get_close_matches(self.word, _ROLES, n=1, cutoff=0.84)
        return _ROLES[near[0]] if near and len(self.word) > 3 else None


def rate_units(text: str) -> list[str]:
    """Those that a text names, as `Traffic in Mb/s` does and `Links of 10 Gb/s` does not."""
    return _IN_A_TITLE.findall(plain(text))
