"""The flags, in groups that the commands share, so that one idea has one flag."""
