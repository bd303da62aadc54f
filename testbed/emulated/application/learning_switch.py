"""What `ryu.app.simple_switch_13` gives. os-ken left it out, and many applications extend it.

The names, the priorities and the matched fields are those on which such applications rely.
"""

from typing import Any

from os_ken.base.app_manager import OSKenApp
from os_ken.controller import ofp_event
from os_ken.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.lib.packet.ether_types import ETH_TYPE_LLDP
from os_ken.lib.packet.ethernet import ethernet
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser


class SimpleSwitch13(OSKenApp):  # type: ignore[misc]
    """An Ethernet learning switch. It floods, so it needs a network without loops."""

    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def __init__(self, *arguments: Any, **contexts: Any) -> None:
        super().__init__(*arguments, **contexts)
        self.mac_to_port: dict[int, dict[str, int]] = {}

    def add_flow(
        self, datapath: Any, priority: int, match: Any, actions: Any, buffer_id: object = None
    ) -> None:
        """`buffer_id` is ignored, because Open vSwitch buffers no packets."""
        steps = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)]
        rule = parser.OFPFlowMod(datapath, priority=priority, match=match, instructions=steps)
        datapath.send_msg(rule)

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)  # type: ignore[untyped-decorator]
    def switch_features_handler(self, ev: Any) -> None:
        ask = parser.OFPActionOutput(ofp.OFPP_CONTROLLER, ofp.OFPCML_NO_BUFFER)
        self.add_flow(ev.msg.datapath, 0, parser.OFPMatch(), [ask])

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def _packet_in_handler(self, ev: Any) -> None:
        datapath, port, frame = ev.msg.datapath, ev.msg.match["in_port"], ev.msg.data
        header = ethernet.parser(frame)[0]
        if header.ethertype == ETH_TYPE_LLDP:
            return
        self.logger.info("switch %s learns %s on port %s", datapath.id, header.src, port)
        learned = self.mac_to_port.setdefault(datapath.id, {})
        learned[header.src] = port
        send = [parser.OFPActionOutput(learned.get(header.dst, ofp.OFPP_FLOOD))]
        if header.dst in learned:
            pair = parser.OFPMatch(in_port=port, eth_src=header.src, eth_dst=header.dst)
            self.add_flow(datapath, 1, pair, send)
        datapath.send_msg(parser.OFPPacketOut(datapath, ofp.OFP_NO_BUFFER, port, send, frame))
