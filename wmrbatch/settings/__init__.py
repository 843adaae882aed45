"""Problem files and overrides, turned into typed parameters."""
