"""Recorded messages, put through the gateway's own routes and guard.

audit, what_if, what_if_journal   the three ways to do that
recorded_routes                   which recorded sessions are replayed, and under what name and firm
coverage                          what was read of each, and what was not
offline/                          the guard and its routes, on the recording's clock
undeclared/                       an audit's search among ordinary orders
resends, mending, private_tags    what an audit puts right before the guard sees a message
doubts, gaps, trader_ids          and what it puts right in the guard's decision
"""
