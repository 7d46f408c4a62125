"""What a certificate rests on: one module for each theorem, with numpy and scipy alone."""
