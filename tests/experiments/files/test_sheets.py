"""Link lists and traffic matrices, as people and spreadsheets save them."""

import pytest

from controllers.errors import InputError
from experiments.scenario.networks import load_network, with_demands
from experiments.scenario.scenario_file import load_scenario
from tests.mplslab.test_cli import example
from tests.support import topology

LINKS = "from,to,capacity,delay,metric\nNO,010,2.5Gbps,1.5ms,1200\n010,Zürich,155Mbps,4ms,1\n"
READ_LINKS = [
    (("NO", "010"), 2_500_000_000, 0.0015, 1200),
    (("010", "Zürich"), 155_000_000, 0.004, 1),
]
GERMAN = (
    "A end;B end;Speed [Mbit/s];Latency (ms);Cost\nNO;010;2.500;1,5;1.200\n010;Zürich;155;4;1\n"
)
SQUARE = "Mbps,A,B,null\nA,0,1200,2.5\nB,0,0,0\nnull,0,7,0\n"
READ_DEMANDS = [("A", "B", 1_200_000_000), ("A", "null", 2_500_000), ("null", "B", 7_000_000)]


@pytest.fixture
def save(tmp_path):
    def saved(content, name="t.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return str(tmp_path / name)

    return saved


def links_of(source):
    links = load_network(source).topology.links
    return [(link.between, link.capacity_bps, link.delay_s, link.metric) for link in links]


def demands_of(source):
    demands = with_demands(topology("A B", "B null"), source).demands
    return [(demand.source, demand.destination, demand.rate_bps) for demand in demands]


@pytest.mark.parametrize(
    "content",
    [
        LINKS,
        LINKS.replace("\n", "\r\n").encode("utf-8-sig"),
        LINKS.replace(",", "\t").encode("utf-16"),
        LINKS.replace("\n", "\r").encode("utf-16-be"),
        LINKS.replace(",", "  ").replace("from", "# FROM"),
        LINKS.replace(",", " ,\xa0").replace("155", "155\xa0"),
        LINKS.replace("010", '="010"') + "\n" + LINKS[: LINKS.index("\n")],
        ",Año 2024, by site\n,,\n".encode("cp1252") + f",{LINKS}".replace("\n", ",\n,").encode(),
        GERMAN.encode("cp1252"),
        "sep=;\n" + GERMAN.replace("2.500", "2\u202f500") + ";;\nTotal;;2655\n\nSource: the NOC\n",
        'id,Target,src_node,igp_weight,delay_us,CapacityMbps,notes\n1,010,NO,"1,200",1500,2500.0,'
        '"new;\nsee; here"\n2,Zürich,010,1,4000,1.55E+02,\n',
        "node1,node2,bw,length_km,metric\n-,-,Gb/s,-,-\nNO,010,2.5,300,1200\n"
        "010,Zürich,155Mbps,800,1",
        "Links in Mb/s\nfrom|to|rate|delay|metric\nNO|010|2500|1.5ms|1200\n010|Zürich|155|4ms|1",
    ],
)
def test_every_way_of_saving_a_link_list_gives_the_same_links(save, content):
    assert links_of(save(content)) == READ_LINKS


@pytest.mark.parametrize("mark", [";", "\t", ":", " "])
def test_decimal_commas_are_not_taken_for_the_delimiter(save, mark):
    links = 'From;To;"Capacity (Mbps)"\nA;B;2,5\nB;null;1.200,00\n'.replace(";", mark)
    assert [link[:2] for link in links_of(save(links))] == [
        (("A", "B"), 2_500_000),
        (("B", "null"), 1_200_000_000),
    ]
    square = "Mb/s;A;B;null\nA;0,0;1.200,0;2,5\nB;0,0;0,0;0,0\nnull;0,0;7,0;0,0\n"
    assert sorted(demands_of(save(square.replace(";", mark)))) == READ_DEMANDS


@pytest.mark.parametrize(
    ("title", "a", "b"),
    [("Links from site to site", "New York", "San Jose"), ("From to", "P", "Q")],
)
def test_a_title_is_not_taken_for_a_heading_with_another_delimiter(save, title, a, b):
    links = links_of(save(f"{title}\n{a},{b}\n{b},R\n"))
    assert [link[0] for link in links] == [(a, b), (b, "R")]


@pytest.mark.parametrize("word", ["Summe", "Gesamt", "Gesamtergebnis", "Total Result"])
def test_a_total_is_known_by_a_spreadsheets_words_for_it(save, word):
    assert links_of(save(f"{GERMAN}{word};;2655;;\n")) == READ_LINKS
    assert sorted(demands_of(save(f"{SQUARE}{word},0,1207,2.5\n"))) == READ_DEMANDS


def test_a_list_needs_no_heading_and_may_be_a_text_file(save):
    assert [link[0] for link in links_of(save("A,B\nB,C\n"))] == [("A", "B"), ("B", "C")]
    assert len(links_of(save("A B\nB C\n", "t.edgelist"))) == 2
    bare = save("1 2 10\n2 10 10\n10 1 5\n", "t.txt")
    assert [link[1] for link in links_of(f"{bare},unit=kbps")] == [10_000, 10_000, 5000]


def test_rows_are_parallel_links_unless_all_are_listed_both_ways(save):
    some = load_network(save("from,to\nA,B\nB,A\nB,C\n")).topology
    every = load_network(save("from,to\nA,B\nB,A\nB,C\nC,B\n")).topology
    assert (len(some.links), len(every.links)) == (3, 2)
    assert "Only some links are listed both ways (A - B)" in some.notes[0]
    assert "Every link is listed both ways" in every.notes[0]


def test_a_capacity_may_be_the_name_of_a_line(save):
    text = "from,to,Mbps\nA,B,2x10G\nB,C,10 GE\nC,D,STM-1\nD,E,10\n"
    assert [link[1] / 1e6 for link in links_of(save(text))] == [20_000, 10_000, 155.52, 10]


def test_a_length_gives_the_delay_in_a_row_that_has_none(save):
    text = "from,to,prop_delay_ms,length (km)\nA,B,7,100\nB,C,,100\n"
    assert [link[2] for link in links_of(save(text))] == [0.007, 0.0005]


def test_the_way_round_of_a_square_is_noted_unless_its_corner_gives_it(save):
    for corner, noted in (("Mbps", True), ("from \\ to (Mbps)", False)):
        network = with_demands(topology("A B", "B null"), save(SQUARE.replace("Mbps", corner)))
        assert any("rows are read as the sources" in note for note in network.notes) == noted


def test_all_that_is_left_out_or_looks_wrong_is_noted(save):
    text = "from,to,capacity,owner\nA,Nice,1M,us\n#A,B,1M,us\nNICE,A,1M,us\nTotal,,2M,\n"
    notes = " ".join(load_network(save(text)).topology.notes)
    for part in ("1 column (owner)", "comment (line 3)", "end (line 5)", "(Nice and NICE)"):
        assert part in notes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("from,to,capacity\nA,B,10\n", ":2: the capacity '10': it needs a unit"),
        ("Our 10 Gb/s core\nfrom,to,capacity\nA,B,10\n", ":3: the capacity '10': it needs a unit"),
        ("from,to,delay\nA,B,10\n", r":2: .* as in `delay \(ms\)`"),
        ("from,to,capacity (MB/s)\nA,B,10\n", ":2: .* reads as bytes"),
        ("from,to,capacity\nA,B,10MB/S\n", ":2: .* reads as bytes"),
        ("from,to,capacity (Mbps)\nA,B,10k\n", ":2: .* the column is in Mbps"),
        ('from,to,Mbps\nA,B,"1,500"\n', ":2: .* comma may mark decimals .* write 1,5 or 1500"),
        ("from;to;Mbps\nA;B;1.234\n", ":2: .* point may mark decimals .* write 1.2340 or 1234"),
        ("from;to;Mbps\nA;B;1.5\nB;C;2,5\n", ":3: .* not a number with a decimal point"),
        ("from,to,Mbps\nA,B,1,5\n", ":2: '5' is under no heading"),
        ("from,to,capacty\nA,B,1M\n", ":1: unknown heading 'capacty'; did you mean 'capacity'"),
        ("from,to,cost,weight\nA,B,1,2\n", ":1: 'cost' and 'weight' both head the metric"),
        ("from,to\nA,B\n,C\nC,D\n", ":3: `from` is missing"),
        ('from,to\nA,"B\nB,C\n', ":2: a quotation mark is not closed"),
        ("von,nach,Tempo\nA,B,1M\n", ":1: expected a heading such as"),
        ("from,to\nA,São Paulo\n".encode("cp1252"), ":2: not Unicode text; save the file as UTF-8"),
        ("A B {'weight': 3, 'bw': 1}\nB C {}\n", ":1: this is an edge list of NetworkX"),
        ("A B {}\nB C {}\n", ":1: this is an edge list of NetworkX"),
        (b"PK\x03\x04", ": this is a workbook"),
        (SQUARE, ": this holds demands and no network"),
    ],
)
def test_a_doubtful_link_list_is_refused_with_its_line(save, content, message):
    with pytest.raises(InputError, match=rf"t\.csv{message}"):
        links_of(save(content))


@pytest.mark.parametrize(
    "content",
    [
        SQUARE,
        SQUARE.replace("Mbps", "Busy hour (Mbit/s)\n\n").replace(",", ";").replace(".", ","),
        SQUARE.replace("Mbps", "from (Mbps)").replace(",0", ",-").encode("utf-16"),
        "A B null\nA 0 1.2G 2500k\nnull 0 7M 0\n",
        "to \\ from,A,null\nB,1.2G,7M\nnull,2.5M,\n",
        ",,A,B,null,Total,Remark\n,A,,1.2G,2.5M,1202.5M,ok\n,null,,7M,,7M,\n,Total,,1207M,2.5M\n",
        "From,To,Demand (kbps)\nA,B,1200000\nA,null,2500\nB,A,0\nnull,B,7000\n",
        "src;dst;bandwidth;unit\nA;B;1,2;Gbps\nA;null;2,5;Mbps\nnull;B;7.000;kbps\n",
        "A,B,1.2G\nA,null,2.5M\nnull,B,7M\n",
    ],
)
def test_every_way_of_saving_a_matrix_gives_the_same_demands(save, content):
    assert sorted(demands_of(save(content))) == READ_DEMANDS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (SQUARE.replace("Mbps", ""), ":2: the rate '1200': it needs a unit.*add ,unit=Mbps"),
        (SQUARE.replace("2.5", "2,5"), ":2: '5' is under no heading"),
        (SQUARE.replace("7", "-7"), ":4: the rate '-7': it is negative"),
        (SQUARE.replace("\nB", "\nA"), ":3: 'A' has more than one row"),
        (SQUARE.replace("\nnull", "\nnul"), ":4: unknown router 'nul'"),
        (SQUARE.replace("Mbps", "dst (Mbps)"), ":1: the corner .* the rows or the columns"),
        ("0,1,2\n1,0,4\n2,1,0\n", ":1: expected .* the routers along its top"),
        ("from,to,rate\nA,B,\n", ":2: the rate is missing"),
        ("from,to,capacity\nA,B,1M\n", ":1: demands need a column headed `rate`"),
    ],
)
def test_a_doubtful_matrix_is_refused_with_its_line(save, content, message):
    with pytest.raises(InputError, match=rf"t\.csv{message}"):
        demands_of(save(content))


def test_options_settle_the_unit_and_the_decimal_mark_in_a_scenario(save):
    save("from;to;capacity\nA;B;2.000\n", "net.csv")
    save(";A;B\nA;0;1.500\nB;0;0\n", "day.csv")
    read = load_scenario(
        save("topology: net.csv,unit=kbps,decimal=comma,demands=day.csv", "s.yaml")
    )
    assert (read.topology.links[0].capacity_bps, read.flows[0].rate_bps) == (2_000_000, 1_500_000)


def test_the_manuals_examples(save):
    links, matrix = (
        save(example("docs/reference/importing.md", "csv", n), f"{n}.csv") for n in (0, 1)
    )
    network = load_network(f"{links},demands={matrix}").topology
    assert [link.capacity_bps / 1e6 for link in network.links] == [2500, 155, 1000]
    assert [demand.rate_bps / 1e6 for demand in network.demands] == [120, 40, 80, 2.5, 35]
