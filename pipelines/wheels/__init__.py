"""Flats and out-of-round wheels, by order tracking on the axle boxes."""
