"""The one bisection, its working set, and the solver back ends."""
