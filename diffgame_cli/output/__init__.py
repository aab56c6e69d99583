"""What the commands share to show results: JSON, CSV, files, terminal tables, figures and HTML."""
