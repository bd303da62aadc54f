"""On router H: ask its SNMP agent twice a second, and print each link's load in kb/s as CSV.

Arguments: when to start (as `date +%s` gives it), and for how many seconds.
"""

import subprocess
import sys
import time

INTERVAL_S = 0.5
SYS_UP_TIME = "1.3.6.1.2.1.1.3.0"  # In hundredths of a second.
IF_HC_OUT_OCTETS = "1.3.6.1.2.1.31.1.1.1.10"
INTERFACES = {f"L{n + 1}": 1000 + 2 * n for n in range(12)}  # The ifIndex that leads to each site.


def ask():
    objects = [SYS_UP_TIME, *(f"{IF_HC_OUT_OCTETS}.{index}" for index in INTERFACES.values())]
    answer = subprocess.check_output(["snmpget", "-Oqvt", "localhost", *objects])
    return [int(word) for word in answer.split()]


start, seconds = map(float, sys.argv[1:])
print(",".join(INTERFACES))
before = None
for poll in range(round(seconds / INTERVAL_S) + 1):
    time.sleep(max(0, start + poll * INTERVAL_S - time.time()))
    now = ask()
    if before:
        ticks, *octets = (new - old for new, old in zip(now, before, strict=True))
        print(",".join(f"{0.8 * count / max(ticks, 1):.1f}" for count in octets), flush=True)
    before = now
