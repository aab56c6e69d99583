"""What each command computes for one study. Nothing here prints or writes."""
