"""The default detector of changes in a series. docs/alarms.md has the method."""
