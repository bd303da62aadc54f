"""Choose and open the place where an emulated backend runs: this machine or the lab VM."""
