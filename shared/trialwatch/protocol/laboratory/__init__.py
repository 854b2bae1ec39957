"""How laboratory results and vital signs are read: names, units, ranges, and which meet a condition."""
