"""The work that one depot does for all that share a database."""
