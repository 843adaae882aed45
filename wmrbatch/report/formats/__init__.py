"""From a `Document` to files."""
