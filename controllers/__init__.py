"""The control plane: the network model, the engine, the policies and the dataplanes."""
