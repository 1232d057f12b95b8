"""From a path to what the file holds: unpacking, telling its format, and decoding it."""
