"""What should we promise?"""
