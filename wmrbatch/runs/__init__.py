"""Run folders: writing, resuming and loading them."""
