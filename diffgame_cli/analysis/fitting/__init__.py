"""The inverse game: weights whose feedback equilibrium has a given gain."""
