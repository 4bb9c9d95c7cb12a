"""How variable the sky is: wavelet energy, daily indices and sky classes."""
