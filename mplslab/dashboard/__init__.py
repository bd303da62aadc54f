"""The dashboard: a web page that shows a live lab, and the server that relays its calls."""
