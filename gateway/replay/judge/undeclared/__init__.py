"""Undeclared crosses in an audit. A search finds the orders that may have met; the guard judges them.

search       that search, in one span of time
candidates   runs it over a whole log, and records what it finds
terms        reads an order or a fill, in either protocol
pairs        adds to an alert what the fills and the accounts show
ranking      puts the worst first
"""
