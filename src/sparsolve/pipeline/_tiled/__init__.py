"""One total-variation problem on an array that does not fit in memory."""
