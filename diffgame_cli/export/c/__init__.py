"""The controller as a C99 header. Its code is in `templates/`, and the modules here supply the tables."""
