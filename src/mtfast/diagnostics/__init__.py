"""What is wrong with a record, and which remote to use."""
