"""Ways to fit modes. A poor fit makes a bound loose, never wrong."""
