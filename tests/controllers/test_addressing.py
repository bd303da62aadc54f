"""The addresses that come from a router's number."""

from ipaddress import IPv4Address, IPv4Network
from socket import inet_aton

import pytest

from controllers.addressing import HOST_NETWORK, MAX_ROUTERS, ROUTER_NETWORK, Addressing, check_size
from controllers.dataplanes.readback import match_for
from controllers.errors import InputError
from controllers.tables import Fec, Prefix
from tests.support import topology


def chain(routers):
    return topology(*(f"R{n} R{n + 1}" for n in range(1, routers)))


LARGEST = chain(MAX_ROUTERS)
ADDRESSES = Addressing(LARGEST)


def addresses_of(number):
    name = f"R{number}"
    return [
        ADDRESSES.router_address(name),
        ADDRESSES.host_address(name),
        ADDRESSES.gateway_address(name),
        ADDRESSES.fec_address(Fec(name, 1)),
        ADDRESSES.router_mac(name),
        ADDRESSES.host_mac(name),
    ]


def test_a_number_that_fits_in_a_byte_is_written_as_it_is():
    for n in range(1, 256):
        ips = [f"172.16.0.{n}", f"10.{n}.0.1", f"10.{n}.0.254", f"10.{n}.1.1"]
        assert addresses_of(n) == [*ips, f"02:00:00:00:00:{n:02x}", f"02:00:00:00:01:{n:02x}"]


def test_a_larger_number_carries_into_the_byte_before():
    ips = ["172.16.1.44", "11.44.0.1", "11.44.0.254", "11.44.1.1"]
    assert addresses_of(300) == [*ips, "02:00:00:01:00:2c", "02:00:00:01:01:2c"]


def test_every_router_has_addresses_of_its_own_in_the_labs_networks():
    rows = [addresses_of(n) for n in range(1, MAX_ROUTERS + 1)]
    assert len({address for row in rows for address in row}) == 6 * MAX_ROUTERS
    assert all(IPv4Address(row[0]) in IPv4Network(ROUTER_NETWORK) for row in rows)
    assert all(IPv4Address(row[1]) in IPv4Network(HOST_NETWORK) for row in rows)


@pytest.mark.parametrize("match", [Prefix("R1"), Prefix("R256"), Fec("R255", 7), Fec("R511", 300)])
def test_an_address_leads_back_to_its_match(match):
    assert match_for(IPv4Network(ADDRESSES.network(match)), LARGEST) == match


@pytest.mark.parametrize("address", ["9.1.0.1", "10.0.0.1", "12.0.0.1", "172.16.0.1"])
def test_other_addresses_are_behind_no_router(address):
    assert ADDRESSES.egress_of(inet_aton(address)) is None


def test_one_router_too_many_is_refused():
    check_size(LARGEST)
    with pytest.raises(InputError, match="up to 511 routers, and this has 512"):
        check_size(chain(MAX_ROUTERS + 1))
