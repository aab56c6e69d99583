"""Each kind of result as a JSON record, CSV tables and terminal views."""
