import blackbox_jsr as bj


class Mine(bj.GramTemplate):
    """A quadratic form under another name."""

    def lift(self, x):
        return x

    def lift_constants(self, dimension):
        return 1, 1, 1
