"""The rule applied over time: RFQs, holds and verdicts.

A route gives its `RouteGuard` the events in `events.py`. The guard answers with the actions in `actions.py`,
and with a `Decision` for each step in the life of a cross. `tables` and `judging` are its own.
"""
