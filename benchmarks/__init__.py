"""Benchmarks of speed and accuracy. The Makefile names the ways to run them."""
