"""The public functions, and the one place where their arguments are resolved."""
