"""Many networks as one problem: the table of cases, their common grid, and candidates by build year."""
