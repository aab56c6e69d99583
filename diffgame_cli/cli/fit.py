"""The flags and help of `fit`."""
