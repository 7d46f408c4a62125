"""Which samples go where: the steps that certifiers are made of."""
