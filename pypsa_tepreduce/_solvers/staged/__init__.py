"""The interior point method for LPs whose snapshots are coupled. docs/costing.md describes it."""
