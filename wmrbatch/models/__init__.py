"""Physics and control laws, as pure functions of scalars."""
