"""The questions a user can ask: simulate, replay, sensitivity, margins, tune and identify."""
