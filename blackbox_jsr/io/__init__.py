"""Reading the files that people have: `formats` gives named columns or arrays, `roles` says
which column is what, and the layouts make runs of them."""
