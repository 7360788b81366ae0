"""A model applied to a scene: the route, the solve, the assembly of the result, its delivery."""
