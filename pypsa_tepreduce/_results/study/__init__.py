"""The plan of a study, and what a board reads of it."""
