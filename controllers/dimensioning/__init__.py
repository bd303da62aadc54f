"""When a pair of routers gets a direct LSP for its requests, and how large that is."""
