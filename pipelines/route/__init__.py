"""Where on the network the train is."""
