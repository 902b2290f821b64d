"""How a phone lay in the train: up from gravity, and forward from GPS."""
