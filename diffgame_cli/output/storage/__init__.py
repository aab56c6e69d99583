"""Result files on disk: their names, their locks, and their replacement as a set."""
