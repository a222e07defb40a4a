"""From samples to Fourier coefficients: the plan, the stream and the store."""
