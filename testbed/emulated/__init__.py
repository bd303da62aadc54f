"""The backend with real packets: Mininet, real routers and iperf. It works only in a sandbox."""
