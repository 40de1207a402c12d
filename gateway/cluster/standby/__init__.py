"""One node, the primary, serves a group of routes. Others stand by with a copy of its journal.

lease             the right to serve, and the log that records it
terms             which node served last, in case NATS forgets
primary           renews the lease and replicates the journal
output_gate       holds the primary's output until its record is replicated
standby           follows the log, and takes over
copying           brings a standby's journal up to date
node_record       what a node remembers across restarts
watchdog          a process that disconnects a frozen primary's peers
watchdog_control  starts and feeds that process
"""
