"""Strong linear relaxations of each problem, whose rows are found as they are needed."""
