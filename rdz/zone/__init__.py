"""The zone file: its schema, the values that it yields, and the commands that write and check it."""
