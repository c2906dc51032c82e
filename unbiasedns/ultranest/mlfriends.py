"""`ultranest.mlfriends`. These can be given as `region_class`, and have no effect."""


class MLFriends:
    pass


RobustEllipsoidRegion = SimpleRegion = MLFriends
