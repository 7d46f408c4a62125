"""Black boxes, their trajectories, and what is assumed of them."""
