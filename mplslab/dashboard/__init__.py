"""A page that shows a live lab, and the server that stands between the two."""
