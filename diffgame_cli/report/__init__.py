"""Outcomes as JSON, CSV, terminal tables, figures, pages and exported controllers."""
