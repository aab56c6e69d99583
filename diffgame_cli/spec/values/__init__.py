"""From a spec's numbers, expressions and matrices to arrays of the right sizes."""
