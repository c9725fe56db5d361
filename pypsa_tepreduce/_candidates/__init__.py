"""Where candidates come from: rules, geography, tables and files."""
