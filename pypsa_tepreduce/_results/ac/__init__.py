"""The check of a plan under AC power flow."""
