"""What every layer needs: errors, checks, time, units, text, workers and safe writing."""
