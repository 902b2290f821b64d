"""Track circuit diagnosis and remaining life, after Verbeek (2015). Start at `monitor`."""
