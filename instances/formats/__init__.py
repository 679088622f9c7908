"""Reading and writing the files of instances and plans."""
