"""A long record estimated slice by slice, and the test for a change."""
