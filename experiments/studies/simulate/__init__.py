"""`simulate`: a scenario's requests go through the engine, with several seeds and no packets."""
