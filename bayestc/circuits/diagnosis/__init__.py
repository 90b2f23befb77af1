"""From the signals to the loss of margin, and from that to a fault's name."""
