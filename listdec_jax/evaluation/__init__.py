"""Decision metrics, tables and the report."""
