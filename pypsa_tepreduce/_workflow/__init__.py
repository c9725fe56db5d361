"""Files that `pypsa-tepreduce workflow` writes out."""
