"""Two LSPs, written into the switches over OpenFlow 1.3."""

from ryu.base import app_manager
from ryu.controller import ofp_event
from ryu.controller.handler import CONFIG_DISPATCHER, set_ev_cls
from ryu.lib.packet import ether_types
from ryu.ofproto import ofproto_v1_3

from mplslab.switches import SWITCHES, switch_of

# The routers of each LSP, and its label on each link between them.
LSPS = [
    (["A", "B", "C", "D"], [100, 200, 300]),
    (["D", "E", "A"], [400, 500]),
]


class LabelSwitching(app_manager.RyuApp):
    OFP_VERSIONS = (ofproto_v1_3.OFP_VERSION,)

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def switch_connected(self, ev):
        datapath = ev.msg.datapath
        switch = switch_of(datapath.id)
        self.logger.info("%s has connected", switch.name)
        for route, labels in LSPS:
            if switch.name not in route:
                continue
            hop, host = route.index(switch.name), SWITCHES[route[-1]].host
            if hop == 0:
                self.push(datapath, host.network, labels[0], switch.port_to(route[1]))
            elif hop < len(labels):
                self.swap(datapath, labels[hop - 1], labels[hop], switch.port_to(route[hop + 1]))
            else:
                self.pop(datapath, labels[-1], host.port)

    def push(self, datapath, network, label, port):
        """At the ingress: give IP packets for `network` a label, and send them out of `port`."""
        parser = datapath.ofproto_parser
        match = parser.OFPMatch(eth_type=ether_types.ETH_TYPE_IP, ipv4_dst=network)
        actions = [
            parser.OFPActionPushMpls(ether_types.ETH_TYPE_MPLS),
            parser.OFPActionSetField(mpls_label=label),
            parser.OFPActionOutput(port),
        ]
        self.add_flow(datapath, match, actions)

    def swap(self, datapath, old_label, new_label, port):
        """In the core: change the label, lower its TTL, and send the packet out of `port`."""
        parser = datapath.ofproto_parser
        match = parser.OFPMatch(eth_type=ether_types.ETH_TYPE_MPLS, mpls_label=old_label)
        actions = [
            parser.OFPActionSetField(mpls_label=new_label),
            parser.OFPActionDecMplsTtl(),
            parser.OFPActionOutput(port),
        ]
        self.add_flow(datapath, match, actions)

    def pop(self, datapath, label, port):
        """At the egress: take the label off, and send the IP packet out of `port`."""
        parser = datapath.ofproto_parser
        match = parser.OFPMatch(eth_type=ether_types.ETH_TYPE_MPLS, mpls_label=label)
        actions = [parser.OFPActionPopMpls(ether_types.ETH_TYPE_IP), parser.OFPActionOutput(port)]
        self.add_flow(datapath, match, actions)

    def add_flow(self, datapath, match, actions):
        parser = datapath.ofproto_parser
        apply = parser.OFPInstructionActions(ofproto_v1_3.OFPIT_APPLY_ACTIONS, actions)
        datapath.send_msg(
            parser.OFPFlowMod(datapath, priority=10, match=match, instructions=[apply])
        )
