"""Results out: tables, plots, reports and files."""
