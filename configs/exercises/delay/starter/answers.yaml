# The delay of one packet of scan, in ms, on each way when it is empty.
direct:
by_b:
by_c:
