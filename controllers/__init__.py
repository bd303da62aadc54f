"""The control plane: the network model, the engine, the policies and the dataplanes."""

from controllers.released import serve_moved_modules

serve_moved_modules()
