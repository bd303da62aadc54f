"""The control plane: the network model, traffic engineering, signalling and the dataplanes."""

from controllers.released import serve_moved_modules

serve_moved_modules()
