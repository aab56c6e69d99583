"""The flags and help of `pareto`."""
