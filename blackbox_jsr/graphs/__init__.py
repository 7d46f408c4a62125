"""Rules of switching: which sequences of modes can occur."""
