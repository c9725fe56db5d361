"""Maps, plots and reports."""
