"""Methods: `init` and `step` over a pytree state."""
