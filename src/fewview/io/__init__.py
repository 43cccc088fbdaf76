"""Reading and writing: the formats, and the parts that they share."""
