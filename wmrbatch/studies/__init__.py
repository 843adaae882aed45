"""The questions a user can ask: simulate, replay, sensitivity, tune and identify."""
