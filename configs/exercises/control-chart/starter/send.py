"""On host h-H: send packets to every site at random moments, and later a quarter more.

Arguments: when to start (as `date +%s` gives it), the seconds until the rise, and those in all.
"""

import random
import socket
import sys
import time

SITES = 12
PACKETS_PER_S = 50
RISE = 1.25
PAYLOAD = bytes(458)  # A frame of 500 bytes.

start, rise_s, end_s = map(float, sys.argv[1:])
sender = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
at = -1.0
while at < end_s + 1:
    at += random.expovariate(SITES * PACKETS_PER_S * (RISE if at >= rise_s else 1))
    time.sleep(max(0, start + at - time.time()))
    sender.sendto(PAYLOAD, (f"10.{random.randrange(SITES) + 2}.0.1", 9))
