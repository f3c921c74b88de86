"""The Taylor solver for many cultures at once, each in a lane of the vector registers."""
