"""Users' heuristics: functions, classes, programs and plan files."""
