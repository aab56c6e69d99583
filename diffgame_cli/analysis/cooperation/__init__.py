"""What the objectives could gain together: the Pareto front and the Nash bargain."""
