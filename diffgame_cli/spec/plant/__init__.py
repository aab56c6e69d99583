"""From the keys of `system` to the plant that is simulated and its linear model."""
