def sweep():
    pass


def robust():
    pass
