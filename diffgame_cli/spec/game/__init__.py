"""From a spec's objectives, timing and roles to the design of one game."""
