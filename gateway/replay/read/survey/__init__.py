"""What is learned from every message without parsing it: gaps in its numbers, and an index of orders.

fields      reads one tag of many FIX messages at once
sequences   finds the gaps
rows        what the index holds of an order or a report
batches     messages as they wait to be asked for
spools      keeps the rows and their messages on disk
survey      runs all of the above
"""
