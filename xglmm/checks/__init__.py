"""Whether the values of a cube and a library are what they pass for."""
