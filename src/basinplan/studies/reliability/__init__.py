"""How reliable is my system?"""
