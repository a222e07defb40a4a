"""From Fourier coefficients to transfer functions and their errors."""
