"""`railmon demo`: a depot with months of simulated history, and three trains running into it."""
