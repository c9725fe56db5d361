"""What every layer uses: arrays, series, options, messages, and access to files and tables."""
