"""The `pypsa-tepreduce` command."""
