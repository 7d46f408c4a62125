"""Black boxes, and the workers and checkpoints that run them."""
