"""The remaining life of settling ballast, after Chiachío et al. Start at `forecast`."""
