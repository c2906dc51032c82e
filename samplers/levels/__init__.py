"""What every climb through the levels is made of: live points, their deaths, and levels."""
