"""From the text of --task and --policy to an object, with a process of its own for a user's code."""
