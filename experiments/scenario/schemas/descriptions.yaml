# What an editor shows for each key. A heading is a section's class, in small letters and without
# `Section`, or a policy. A section has the descriptions of those that it extends.
topology:
  name: What reports call the network. The default is the file's name.
  description: Shown by `topo show`.
  defaults: The settings of links that do not give their own.
  routers: A list of names, or a mapping from each name to its settings.
  links: Full-duplex links. Parallel ones are allowed, and are numbered from 1 as written.
  demands: A traffic matrix, which a scenario can turn into flows or requests.
  notes: What was assumed when the network was imported.
direction:
  capacity: The rate in each direction. The default is 10Mbps.
  delay: The propagation delay in each direction, up to 60s. The default is 0.
  metric: The IGP cost. The default is 1.
  queue: Packets, for each class. The default is 50.
  te_metric: The cost that policies use for LSPs. The default is the `metric`.
  reservable: The share of the capacity that LSPs may reserve. The default is 100%, and more overbooks.
  colors: Names that an LSP can `include` or `exclude`.
linksettings:
  srlg: The shared-risk link groups that the link is in. A group's links can fail together.
link:
  between: The two routers, as in [A, B].
  back: Other values for the direction from the second router to the first.
router:
  edge: Whether it has a host behind it, so that flows can start and end there. The default is true.
  position: Where it is drawn, as [longitude, latitude].
owndemand:
  name: The name of its flow. The default is made from its ends.
  from: The ingress, an edge router.
  to: The egress, an edge router.
  rate: The traffic from the one to the other.
lspfile:
  description: What these LSPs are for.
  lsps: The LSPs that `up --lsps` sets up, in this order.
scenario:
  name: What the report calls it. The default is the file's name.
  description: Shown in the report.
  topology: A file relative to this one, a built-in name, or the mapping itself.
  duration: How long a run lasts. The default is 10s.
  interval: The step of the time series. The default is 500ms, and longer from 200s on.
  seed: Seeds traffic patterns, request streams and the policies' random choices. The default is 1.
  scale: Divides every rate and capacity, for networks too fast to emulate. The default is 1.
  transmission_time: With false, a link takes no time to send a packet. The default is true.
  php: Penultimate-hop popping. With false, the egress pops the label. The default is true.
  explicit_null: With true, the router before the egress swaps to label 0, in place of popping.
  ttl: Under uniform, each hop of an LSP counts in the IP TTL. The default is short-pipe.
  diffserv: Whether a label's range (l-lsp, the default) or its traffic-class bits give the class.
  shared_capacity: Whether both directions of a link draw on one capacity. Only `simulate` takes it.
  split: Larger flows become equal parts of at most this rate, or share of the smallest link.
  dataplane: The one that `run` and `sweep` use, unless --dataplane names another.
  policies: One run for each. A name, a .py file, or a mapping with options. The default is [cspf].
  lsps: LSPs that are set up before the first flow.
  flows: Traffic with its reservations, admitted in order of `start` and then as written.
  demands: True for the topology's demands as flows, or a file of demands, or a mapping.
  requests: One stream of requests that are drawn from the seed, or a list of them.
  commands: A file of timed commands, or a list of its lines.
  warm_up: The time at the start that the statistics leave out.
  events: Failures, repairs, reroutes and changes of rate, each at its time.
demand:
  name: A name that no other of its kind has.
  from: The ingress router.
  to: The egress router.
  class: EF, AF or BE, served in that strict order. The default is BE.
  priority: From 0, the highest, to 7, the default. It decides who preempts whom.
  hold_priority: A higher priority with which it keeps its bandwidth.
  minimum: It may be slowed to this rate in place of a preemption.
  protect: True or link for a bypass round each link, node round each next router, path for a standby path.
  protect_bandwidth: Whether the bypasses or the standby path reserve its bandwidth too.
  include: Each link of its path must have one of these colours.
  exclude: No link of its path may have any of these colours.
  via: Loose hops. Its path passes these routers, in this order.
  auto_bandwidth: Its reservation follows its measured traffic. True, or a mapping.
  police: Whether the ingress drops what exceeds the reservation.
  path: The routers from ingress to egress, for the `static` policy.
  back: Makes it two-way, with this rate the other way.
  max_delay: The delay that is permitted, if it is two-way.
lsp:
  bandwidth: What it reserves.
  path: The routers from ingress to egress. It is pinned there under every policy.
  match: The ordinary traffic that the ingress puts on it. True is all that is for the egress's host.
  load_share: Its weight among parallel LSPs. The default is its bandwidth.
match:
  prefix: The destination addresses. The default is all that are behind the egress.
  protocol: The IP protocol.
  port: The destination port, for tcp or udp.
  dscp: The code point, as a number or as a name such as EF or AF11.
autobandwidth:
  interval: How often the reservation is set to the highest measured rate. The default is 5s.
  threshold: The least change that is made. The default is 10%.
  minimum: The least that is reserved.
  maximum: The most that is reserved.
  overflow: After so many readings in a row above the threshold, it grows at once.
flow:
  rate: What is sent. TCP may leave it out, and then takes all that it can get.
  reserve: What the policy is asked for. The default is `rate`.
  start: When it starts. The default is 0.
  stop: When it stops. The default is the end of the run.
  protocol: The default is udp.
  port: The destination port, which an LSP can `match`. By default each flow has its own.
  payload: Bytes of UDP payload. By default each flow gets a size of its own.
  lsp: One of the scenario's `lsps` that it must ride, or a list of a chain or of parallel LSPs.
  pattern: When a UDP flow sends its packets. The default is constant.
  size: The bytes that a TCP flow sends. It then has a completion time.
  streams: How many streams share its rate. Routers divide real packets over paths by stream.
pattern:
  burst: How long the flow sends at its `rate`, before it is idle.
  idle: How long it sends nothing, before the next burst.
  lengths: How bursts and idle times vary around those means. The default is fixed.
  lognormal: The standard deviation of the logarithm of the gaps between packets.
  trace: A file with each packet's time and frame size, or a list of its lines.
demands:
  file: A file of demands, in place of the topology's own.
  series: A series of matrices, as a file, a pattern such as march/*.xml, or a list.
  model: Make a matrix from the seed, with a demand between each two edge routers.
  seed: The seed of the model's matrix, if it is to stay while the scenario's seed changes.
  load: Scale the demands so that the least possible peak is this. A model's default is 80%.
  step: How long each matrix of a series holds. With one matrix, it makes a daily cycle of it.
  steps: How many steps to make of one matrix, or to keep of a series.
  cycle: How much lower a daily cycle is at midnight than at noon. The default is 50%.
  noise: The standard deviation of each demand around a daily cycle. The default is 10%.
  streams: The streams of each flow, which real routers need in order to divide it.
  factor: Multiplies every demand, after `load`.
  largest: Keep only so many, from the largest down.
  both_ways: Whether each demand also goes the other way.
  class: The class of the flows. The default is BE.
  priority: The priority of the flows, from 0, the highest, to 7, the default.
  protect: How the flows are protected, as for a flow.
  start: When the flows start.
  stop: When the flows stop.
series:
  pairs: The source and the destination of each demand.
  rates: For each step, a line with the bit/s of each pair.
  times: The time of each step.
groups:
  srlg: The shared-risk link group, or several, whose links fail or are restored.
event:
  at: When it happens.
  fail: A router, the links between two as [A, B], one parallel link as [A, B, 2], or a mapping with `srlg`.
  restore: Undoes a `fail`.
  link: The links between two routers as [A, B], or one as [A, B, 2], that get new metrics.
  metric: The new IGP cost of `link`.
  te_metric: The new TE metric of `link`. With `none`, it follows the IGP cost again.
  one_way: Whether only the direction from the first router of `link` to the second changes.
  reroute: The flow whose LSP moves to `path`, make-before-break.
  path: The routers from ingress to egress, for `reroute`.
  flow: The flow that sends at `rate` from now on. Its reservation stays as it is.
  rate: The new rate of `flow`.
stream:
  name: Its requests are NAME-1, NAME-2 and so on. The default is r.
  arrivals: Requests in a unit of time, as in 2.5/s. Arrivals are Poisson.
  load: In place of `arrivals`, the mean bandwidth asked for, as a rate or a share of all capacity.
  holding: The mean time that a request stays, or a mapping with its distribution.
  size: A rate, or a range to draw from uniformly, as in [1Mbps, 5Mbps].
  pattern: For two-way requests, the sizes there and back that they take in turn.
  spread: The standard deviation of the sizes of a `pattern`, as a share of their mean.
  max_delay: The delay that a two-way request permits, or `any`. One, a list, or a mapping to weights.
  pairs: The traffic matrix, or `demands` for the topology's. By default all pairs are alike.
  priority: One value, a list of equally likely ones, or a mapping to weights or percentages.
  class: One value, a list of equally likely ones, or a mapping to weights or percentages.
  reducible: Requests that may be slowed in place of a preemption.
  start: When requests start to arrive.
  stop: When they stop arriving. They may stay past it.
  changes: Times from which requests arrive more or less often.
holding:
  mean: The mean time that a request stays.
  distribution: The default is exponential.
reducible:
  share: The share of the requests that may be slowed. The default is all.
  minimum: The share of its size that such a request keeps.
change:
  at: From when.
  factor: How many times as often as `arrivals` or `load` says.
pair:
  from: A router or a list. The default is every edge router.
  to: A router or a list. The default is every edge router.
  weight: How likely these pairs are. It replaces what an earlier entry gave. The default is 1.
  both_ways: Whether the reverse pairs get the weight too.
policy:
  name: A built-in policy, or a .py file relative to this one.
  label: What the results call it.
  lsp_setup: When requests between two routers share an LSP.
  costs: The prices by which LSP set-up is decided and a run's cost is counted.
  preemption: Makes room for high priorities. A preset, or a mapping.
  classes: Limits the share of a link that each class may reserve.
  police: Whether every LSP is held to its bandwidth.
  protect: True or link, node, or path, for every flow and LSP that has no `protect` of its own.
  measurement: Polls the links' loads by SNMP, so that paths avoid unreserved traffic.
  what_if: Tries each admission on a copy first, and refuses one that does too much harm.
  signalling: How LSPs get their labels. It is central, rsvp for RSVP-TE, or sr for segment routing. The policies that have agents or FRRouting keep their own.
  rsvp: The timers of RSVP-TE, if `signalling` is rsvp.
setup:
  rule: The default is threshold.
  chains: For `threshold`, whether a request that gets no direct LSP may ride several shared LSPs in a row. Only team has it on by default.
  estimate: For `threshold`, whether a shared LSP is sized for its measured traffic. It needs `measurement`. Only team has it on by default.
  guarantee: With `estimate`, the share of its requests' bandwidth that an LSP keeps, however little they send. The default is 100%.
  horizon: For `threshold`, the time within which a change must pay.
  filter: For `threshold`, the period to whose peak an LSP may shrink.
  bandwidth: For `optimal`, the size of a request.
  gap: For `optimal`, the mean time between requests.
  holding: For `optimal`, the mean time that a request stays.
costs:
  bandwidth: Of a reserved Mb/s, for each hop and second.
  ip: Of switching a Mb/s by IP, for each hop and second.
  mpls: Of switching a Mb/s by label, for each hop and second.
  signalling: Of each hop of a set-up, resize, move or teardown.
  notification: Of each set-up, resize, move or teardown.
preemption:
  preset: The order in which LSPs are taken. The default is PB.
  alpha: In place of a preset, the weight of an LSP's priority.
  beta: In place of a preset, the weight of the number of LSPs.
  gamma: In place of a preset, the weight of the bandwidth that is wasted.
  theta: In place of a preset, the weight of an LSP's own bandwidth.
  adaptive: Whether LSPs with a `minimum` are slowed to spare others. The default is true.
  eager: Whether to preempt on the best path even if a worse one is free.
classes:
  model: Maximum allocation (mam, the default) or Russian dolls (rdm).
  EF: The limit of EF.
  AF: The limit of AF, or under rdm of EF and AF together.
  BE: The limit of BE, or under rdm of all three.
measurement:
  interval: The time between polls.
  estimate: How a link's load is estimated from the polls. The default is peak.
  check: Whether each new path is checked for drops and delay in the next poll. Only team has it on by default.
rsvp:
  refresh: How often a router sends each Path and Resv again. The default is 30s, and state times out after 5.25 periods.
whatif:
  max_dropped: The most requests and LSPs that one admission may leave without a path.
  max_cascade: The deepest cascade of preemptions that one admission may cause.
option:
  overbook: Whether a path is taken even if it has no room.
  long_route: What a request gets if its only route is over `max_extra_hops` longer, and no move helps. It is take, shortest (even if that is full) or reject.
  proactive: Whether each agent learns its pairs' demand, reserves ahead for it, and returns idle bandwidth.
  max_extra_hops: How many hops longer than the shortest a path may be.
  threshold: The load, as a share of capacity, past which a link is relieved.
  paths: How many paths are computed ahead for each pair.
  chart: The kind of control chart.
  subgroup: Polls for each point.
  baseline: Points before the first limits.
  smoothing: EWMA's weight for the latest point.
  rules: Which points are signals, on an X-bar chart.
  band: The change in load that a link reports.
  pairs: The pairs of routers whose maximum flows it protects, as in [[A, B], [C, D]].
  max_pairs: Without `pairs`, how many of the busiest it protects.
  spare: If a set-up leaves less than this share of a link free, another LSP moves off it.
  tolerance: How far above the bound the fullest link may stay.
  delay: How long it waits after a change before it looks for better paths.
  divide: Which requests it divides to lower the peak. With auto, those of `demands` and those with `streams`.
  adapt: Whether it searches again after a failure, or when the demands have changed.
  change: The share of all demand that must have changed for another search.
  objective: What the metrics are to lower, the peak or the cost of Fortz and Thorup.
  max_metric: The highest metric that it gives a link.
  tries: How many changes the first search tries. Each later one tries a tenth.
  rounds: The most rounds in each stage of the search.
  routing: The schemes that it chooses among. It starts with the first.
  review_every: The control interval, in requests.
  candidates: How many of the other schemes are drawn for an interval. The default is all.
  advance_every: After how many requests the first pair to try moves on.
  refresh: The time between an agent's refreshes of its reservations.
  idle: How long an LSP is kept without requests.
  reroute: Whether a path that cannot grow may move.
  step: How much more a congested path asks for. The default is the size of the request.
  trigger: What makes a path count as congested.
  rejections: For that trigger, how many rejections it takes.
  blocking: For that trigger, the share of rejections within `window`.
  window: For the trigger `blocking`, how many of the latest requests count.
  load: For that trigger, the share of a path that is in use.
  hello: The time between OSPF hellos. It is whole seconds, or a second divided by 2 to 10.
  dead: How long an OSPF neighbour may be silent. The default is four hellos, and at least 1s.
  spf_delay: The wait between a change and the first SPF run.
  spf_hold: The least time between two SPF runs. It grows while changes keep coming.
  spf_max_hold: The most that the time between two SPF runs grows to.
  lsa_arrival: A new version of an LSA that comes sooner than this is dropped.
  retransmit: The wait for an LSA's acknowledgement before it is sent again.
  ldp_hello: The time between LDP hellos.
  ldp_hold: How long an LDP neighbour may be silent. The default is four hellos.
mira:
  refresh: The flows are computed again once a link's room has changed by this share.
dylba:
  candidates: How many of the fullest link's largest LSPs are tried.
