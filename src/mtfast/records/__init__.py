"""Records in: one module per format, behind one registry."""
