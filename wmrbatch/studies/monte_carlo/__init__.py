"""`simulate`, `sensitivity` and `replay`: many rollouts, and what is stored of them."""
