# The delay of one packet of scan, in ms, on each way when it is empty.
direct: {{ ms.scan.direct }}
by_b: {{ ms.scan.by_b }}
by_c: {{ ms.scan.by_c }}
