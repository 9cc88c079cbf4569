"""What do we do this month?"""
