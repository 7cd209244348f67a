"""The first release's templates whose graphs have since changed, exactly as they were. Never edit them.

A model file made from one of these is compared with it, to tell what its analyst changed.
"""
