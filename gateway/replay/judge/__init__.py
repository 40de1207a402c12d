"""Recorded messages, put through the gateway's own routes and guard.

audit, what_if, what_if_journal   the three ways to do that
recorded_routes                   which recorded sessions are replayed, and under what name and firm
offline_gateway                   the guard and its routes, on the recording's clock
offline_route                     what the three need of a route; fix_route and ilink3_route supply it
"""
