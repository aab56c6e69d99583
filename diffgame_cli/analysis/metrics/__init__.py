"""The figures of merit of a run, each given as a number or as the reason for none."""
