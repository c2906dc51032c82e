"""What makes records: the exploration, the nested run and their moves, and the other methods."""
