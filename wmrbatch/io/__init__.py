"""Problem files, logs, run folders and exports."""
