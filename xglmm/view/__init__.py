"""What people look at: plots, the report, and text."""
