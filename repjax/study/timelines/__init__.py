"""The times that visits' names stand for, and schedules of planned visits."""
