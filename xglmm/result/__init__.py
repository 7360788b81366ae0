"""A result: its variables, and what is worked out from them."""
