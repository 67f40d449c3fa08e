"""The flags, in groups that the commands share, so that one idea has one flag.

A group is a dataclass. A command takes it as one parameter, and the user sees a flag for each field.
"""
