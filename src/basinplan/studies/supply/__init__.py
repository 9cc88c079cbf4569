"""How much can it supply?"""
