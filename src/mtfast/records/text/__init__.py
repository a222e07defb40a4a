"""The table reader, on which every text format is built."""
