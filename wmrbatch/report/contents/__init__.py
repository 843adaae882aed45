"""What each kind of run shows: from a run folder to a `Document`."""
