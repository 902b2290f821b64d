"""Remaining life: of ballast, and of track circuits."""
