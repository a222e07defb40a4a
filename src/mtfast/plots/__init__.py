"""Figures. Each is a plain matplotlib Figure: pyplot and matplotlib's global settings are never touched."""
