"""tc's flower filters and their actions as netlink messages, which pyroute2 does not have.

The numbers and layouts are those of the kernel's linux/pkt_cls.h.
"""

from typing import Any

from pyroute2.netlink import NLA_F_NESTED, nla, nlmsg
from pyroute2.netlink.rtnl.tcmsg import act_gact, act_police

RTM_NEWACTION = 48
IN_BLOCK = -1
"""In place of an interface's index, it makes `parent` the number of a shared block."""

DROP, CONTINUE = 2, 3  # TC_ACT_SHOT and TC_ACT_PIPE
_MOST_ACTIONS = 32


class _Police(nla):  # type: ignore[misc]
    nla_flags = NLA_F_NESTED
    nla_map = ((1, "TCA_POLICE_TBF", "parameters"), (2, "TCA_POLICE_RATE", "cdata"))

    class parameters(nla):  # type: ignore[misc]  # noqa: N801
        fields = act_police.options.police_tbf.fields


class _Actions(nla):  # type: ignore[misc]
    nla_map = tuple((f"TCA_ACT_PRIO_{order}", "action") for order in range(_MOST_ACTIONS + 1))

    class action(nla):  # type: ignore[misc]  # noqa: N801
        nla_map = ((1, "TCA_ACT_KIND", "asciiz"), (2, "TCA_ACT_OPTIONS", "options"))

        @staticmethod
        def options(action: Any, *_: object, **__: object) -> Any:
            kinds = {"gact": act_gact.options, "police": _Police}
            return kinds.get(action.get_attr("TCA_ACT_KIND"), action.hex)


class _Flower(nla):  # type: ignore[misc]
    actions = _Actions
    nla_map = (
        (3, "TCA_FLOWER_ACT", "actions"),
        (8, "TCA_FLOWER_KEY_ETH_TYPE", "be16"),
        (12, "TCA_FLOWER_KEY_IPV4_DST", "be32"),
        (13, "TCA_FLOWER_KEY_IPV4_DST_MASK", "be32"),
        (70, "TCA_FLOWER_KEY_MPLS_LABEL", "uint32"),
    )


class FilterMessage(nlmsg):  # type: ignore[misc]
    fields = (("family", "I"), ("index", "i"), ("handle", "I"), ("parent", "I"), ("info", "I"))
    nla_map = (
        (1, "TCA_KIND", "asciiz"),
        (2, "TCA_OPTIONS", "options"),
        (11, "TCA_CHAIN", "uint32"),
    )

    @staticmethod
    def options(message: Any, *_: object, **__: object) -> Any:
        return _Flower if message.get_attr("TCA_KIND") == "flower" else message.hex


class ActionMessage(nlmsg):  # type: ignore[misc]
    actions = _Actions
    fields = (("family", "I"),)
    nla_map = ((1, "TCA_ACT_TAB", "actions"),)
